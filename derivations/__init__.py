"""The studies that ship with theorycheck. `theorycheck run` lists them."""

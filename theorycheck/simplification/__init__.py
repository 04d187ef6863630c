"""From the derived formulas to equal ones that a paper would print. docs/calculus.md lists the rules."""

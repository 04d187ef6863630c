"""From the derived formulas to equal ones that a paper would print. docs/formulas.md lists the rules."""

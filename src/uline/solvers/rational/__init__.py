"""The cycle time as a fraction. This is no method of its own: the solvers that declare FRACTION hand it on to here.

Read the modules in this order. docs/methods/exact.md has the overview.
Constant times need no chain, and only the first two.

    written             the line with every number as it was written, which no sum or time factor rounds
    laws                its times as phases or as values, with rational rates and chances
    phase_type, finite  the two kinds of chain, each as a rule for the moves from a state
    chain               from such a rule to the Poisson equation of a closed class
    lifting, kernels    one unknown of a sparse linear system over the integers
    cost                the work of that, and the limit
"""

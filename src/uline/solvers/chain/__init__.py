"""One worker and phase-type processing: the embedded Markov chain of the machines' phases, without its matrix.

Machine k passes through m_k exponential phases, and never returns to one. While the worker is away the machines run
independently, so the generator of their phases is the Kronecker sum Q = Q_1 ⊕ ... ⊕ Q_K. Observe the line whenever an
operation ends. With x the law of the phases, as a tensor, the step to machine k is

    x ← x E exp(Q R)  (the walk),     run until machine k is done  (the wait),     x ← x E exp(Q S)  (the operation),

and machine k starts again. K steps make a lap P, and the cycle time is the mean length of a lap under x = x P.
For Erlang phases, this is the method of section 2.3.1 of Nakade's survey.

Read the modules in this order. docs/methods/chain.md has the overview, and docs/glossary.md the terms.

    processing, reduction                     one machine's phases; the fewest, in triangular order
    tour                                      the axes of the tensor at each step
    ageing, operators, truncation             three ways to apply E exp(QT); their weights; their terms and panels
    form, phases, busy_sets                   a step and a lap, on the law of the phases or on that of busy sets
    erlang_step, sweeps, skew                 the quick step between two Erlang machines; its resolvents; their layout
    stationary, precision                     the fixed point and the proof of its error; laps in single precision
    waits, passage, spread, correlations,
    slopes, answers                           the figures
    resolvent, uniformization, neighbours,
    sweep_kernels, set_kernels, exponentials,
    poisson, discounting, wavefront           kernels, quadrature, and the threads' shares
    parameters, cost                          tolerances and allowances; every timing coefficient

An offer needs only `processing`, `tour`, `truncation`, `skew` and `cost`, which load no Numba.
"""

from uline.solvers.chain.solver import ChainSolver

__all__ = ["ChainSolver"]

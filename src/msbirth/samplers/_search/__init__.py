"""The parts of the `Seeded` sampler.

It searches by a stand-in for the weight λ_B r_U ψ̄, in which each model is linearized near the
tuple and the prior is its Gaussian guide. The evaluator's own weights are used afterwards.
"""

"""Which tuples are looked at. `Seeded` finds every target; `Gibbs` is the paper's."""

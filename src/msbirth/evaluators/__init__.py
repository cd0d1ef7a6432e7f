"""ψ̄ and the birth density of a tuple. Leave the choice to the preset unless you need particles."""

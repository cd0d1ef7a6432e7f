"""The parts of the `Seeded` sampler. `searching.search_scan` runs them in this order.

| Module | Step | Compiled for |
|---|---|---|
| `seeds`, `crossings`, `growth`, `candidates` | Grow tuples | every search |
| `hypothesis` | Take the heaviest that are disjoint | every search |
| `margins`, `rivals` | Improve that hypothesis, and list its rivals | every search |
| `prices` | Find heavier hypotheses among many ghosts | crowds of passive sensors |
| `moves`, `regrouping`, `chain`, `crowds` | Sample where the rivals are too many | crowds |

All weigh tuples by the `surrogate`, look measurements up in the `index`, and keep what they find in
the `pool`. The evaluator's own weights are used afterwards.
"""

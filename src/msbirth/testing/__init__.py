"""Hold a plugin to the specification, and measure what an enhancement removes from your own scan.

    @parametrize_with_checks([MyGate(500.0)])
    def test_conformance(check):
        check()

`parametrize_with_checks` and `cases` need the `testing` extra. The rest needs msbirth alone.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Blind separation of two sources, each of which reaches each sensor through an FIR filter.

The model is equation 5 of Makkiabadi et al. (2012), and docs/methods/convolutive.md describes the
two solvers. The modules are, in the order of a fit:

- ``estimator``: the public class, and ``inputs``: its checks of the data.
- ``preprocessing``: resampling, and the equalisation of the sensors' levels and delays.
- ``solvers``: the start and the call of either solver.
- ``spectral``: the default solver, with its steps ``iva``, ``permutations``, ``leakage``, ``taps``.
- ``restarts``: its further attempts, and the choice among them.
- ``als``: the published solver, and ``segments``: its output.
- ``model``: the fitted filters, which ``blocks`` applies to a recording by means of ``filters``.
"""

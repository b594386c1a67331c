"""Any integrand, ours or qmcpy's, as the rest of the package sees it. Start with `_view`."""

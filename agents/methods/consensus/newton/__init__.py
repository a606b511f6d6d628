"""Newton steps on summed Hessians, and the checks of a fit. See docs/internals/newton.md."""

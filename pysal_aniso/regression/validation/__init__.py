"""Cross-validation: a directional fit beside the isotropic and the non-spatial one."""

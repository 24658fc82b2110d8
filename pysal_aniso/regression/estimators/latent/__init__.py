"""A latent Gaussian field behind counts or proportions, by Laplace's approximation."""

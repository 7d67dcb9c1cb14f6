"""Problems beyond the Lasso: an ℓ₁ loss, and an ℓ₁ penalty on Bx."""

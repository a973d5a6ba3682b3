"""What the reports call each model, in the order that they list them."""

MODELS = {"collage_vae": "Collage VAE", "vdvae": "VDVAE", "collage_vae_tuned": "Collage VAE, tuned"}

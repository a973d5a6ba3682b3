"""What the reports call each model and metric, in the order that they list them."""

MODELS = {"collage_vae": "Collage VAE", "vdvae": "VDVAE", "collage_vae_tuned": "Collage VAE, tuned"}
METRICS = {"rate": "rate", "distortion": "distortion", "negative_elbo": "negative ELBO"}

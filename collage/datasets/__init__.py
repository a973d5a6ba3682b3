"""The data that the studies train and test on. Start with `aerial`, or with `mnist`.

- `aerial`: splitting aerial scenes into a training and a held-out set, and cropping them.
- `folder`: small squares from any folder of images, for the VAEs.
- `mnist`: reading, splitting and binarizing MNIST.
- `photos`: the photographs that come with scikit-image.
- `synthetic`: generated images with known self-similarity, which serve as controls.
- `wheels`: extracting sample data from published Python packages.
"""

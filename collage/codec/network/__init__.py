"""The codec's definition in torch, for training and for the higher efforts."""

"""What the stages that train a model share.

Start with `trainer`, which gives a training its seed, schedule and checkpoint. `launch` starts a
training stage in one or several processes.
"""

"""What the stages that train a model share.

Start with `trainer`, which gives a training its seed and schedule, and is the only module here that
can change a result. `checkpoints` names the file that a training resumes from. `launch` has the
`@training_stage` decorator, which uses `torchrun` to train in several processes.
"""

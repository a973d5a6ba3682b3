from types import SimpleNamespace

from collage.benchmark import parts


def test_speed_divides_the_right_times(monkeypatch, photo):
    """Each codec is replaced by one that only advances a fake clock, by its own amount."""
    clock = SimpleNamespace(seconds=0)

    def spend(seconds):
        clock.seconds += seconds

    class Peer:
        def __init__(self, name, setting):
            self.name = name

        def encode(self, image):
            spend({"avif": 60, "jpeg2000": 7}[self.name])

        def decode(self, data):
            spend({"avif": 2, "jpeg2000": 48}[self.name])

    fake_time = SimpleNamespace(perf_counter=lambda: clock.seconds)
    monkeypatch.setattr("collage.evaluation.methods.time", fake_time)
    monkeypatch.setattr(parts, "StandardCodec", Peer)
    monkeypatch.setattr(parts, "encode", lambda image, **options: spend(15))
    monkeypatch.setattr(parts, "decode", lambda data, model, scale=1: spend(24 * scale))
    assert parts.speed(photo, {"effort": 1, "model": None}) == {
        "encode_s": 15,
        "decode_s": 24,
        "encode_over_avif": 15 / 60,
        "decode_over_avif": 24 / 2,
        "decode_over_jpeg2000": 24 / 48,
        "whole_over_eighth": 8,
    }

"""A slow decoder of the causal coder in plain Python, as docs/format.md specifies it.

It shares no code with the library. Whole numbers are Python's, and NumPy only rounds to float32.
"""

import struct
from collections import defaultdict

import numpy as np

f32 = np.float32
TOTAL = 2**24
SHARED = TOTAL - 4097


def neighbours(text):
    """Parse names such as "NNE 1S 2": an optional plane, and then one letter for each step."""
    result = []
    for name in text.split():
        plane = int(name[0]) if name[0].isdigit() else 0
        result.append((plane, name.count("S") - name.count("N"), name.count("E") - name.count("W")))
    return result


OWN = """N W  NW N  NE N  WW W  NN N  NNE NE  NWW NW  NNW NW  NEE NE  NNWW NNW  NNEE NNE  WWW WW
    NNN NN  NWWW NWW  NEEE NEE  NNNW NNW  NNNE NNE  NNWWW NNWW  NNEEE NNEE  NNNWW NNWW
    NNNEE NNEE"""
AUXILIARY = "0 W  N W  NW N  NE N  E 0  S 0  WW W  NN N  NNE NE  NWW NW  NNW NW  NEE NE  SE S"
SHARES = [(21,), (15, 13), (12, 9, 6), (10, 7, 6, 3)]
NEARBY = neighbours(
    """W N NW NE WW NN NWW NEE NNW NNE WWW NNN NNWW NNEE NEEE WWWW NNNN
    1 1W 1N 1E 1S 1SE 1SW 2 2E 2S 3"""
)
NEAREST = neighbours("W N NW NE WW NN NWW NEE NNW NNE NNWW NNEE")
CONTEXTS = [  # the parent, the neighbours, and both again for a plane that has references
    (None, "1 2 3"),
    (0, ""),
    (0, "N"),
    (0, "W"),
    (3, "WW WWW", 0, "1W 1N 1E 1S"),
    (2, "NN NNN", 3, "1W"),
    (3, "N"),
    (6, "NW", 6, "1W 1N 1E 1S 1SE 1SW"),
    (6, "NW NE"),
    (8, "WW NN"),
    (9, "NWW NEE NNW NNE NNWW NNEE"),
    (10, "WWW NNN WWWW NNNN NWWW NEEE NNNW NNNE NEEEE NNNWWW NNNEEE NNWWWW"),
]


def total(lanes):
    while len(lanes) > 1:
        half = len(lanes) // 2
        lanes = lanes[:half] + lanes[half:]
    return lanes[0]


def rough_log(number):
    (bits,) = struct.unpack("i", struct.pack("f", number))
    return f32(bits - 127 * 2**23) * f32(2**-23)


def rough_exp(power):
    (number,) = struct.unpack("f", struct.pack("i", int(power * f32(2**23)) + 127 * 2**23))
    return f32(number)


def bits(*flags):
    """The first flag is the lowest bit."""
    return sum(int(flag) << index for index, flag in enumerate(flags))


def mix(hashed, number):
    return (hashed + number + 1) * 0x2545F4914F6CDD1D % 2**64


def grade(count):
    return sum(count >= least for least in (1, 2, 3, 5, 8, 16, 32))


class RangeDecoder:
    def __init__(self, stream):
        self.stream = stream
        self.position = 0
        self.point = self.word() << 32 | self.word()
        self.range = 2**64 - 1

    def word(self):
        self.position += 4
        return int.from_bytes(self.stream[self.position - 4 : self.position].ljust(4, b"\0"), "big")

    def peek(self):
        return self.point // (self.range >> 24)

    def take(self, start, stop):
        scale = self.range >> 24
        self.point -= scale * start
        self.range = scale * (stop - start)
        if self.range < 2**32:
            self.point = self.point << 32 | self.word()
            self.range <<= 32

    def flag(self, chance):
        flag = self.peek() < chance
        self.take(*((0, chance) if flag else (chance, TOTAL)))
        return flag

    def counted(self, counts):
        return self.flag(1 + int((counts[1] + 0.5) / (sum(counts) + 1) * (TOTAL - 2)))

    def uniform(self, count):
        share = TOTAL // count
        number = min(self.peek() // share, count - 1)
        self.take(number * share, TOTAL if number == count - 1 else (number + 1) * share)
        return number


def count(counts, flag):
    counts[flag] += 1
    if min(counts) > 12:
        counts[:] = counts[0] // 2, counts[1] // 2


class Shape:
    def __init__(self):
        prior = [min(index + 1, 24) ** 3 + 40 for index in range(32)]
        self.counts = [weight / 1024 for weight in prior]
        self.tails = [sum(prior[:edge]) * (SHARED // 2) // sum(prior) for edge in range(34)]
        self.seen = 0
        self.due = 0

    def learn(self, start, stop, bucket):
        self.seen += 1
        draw = self.seen * 40503 % 2**16
        number = start + (stop - start) * draw // 2**16 - 2048 - bucket
        tail = min(number, SHARED - number)
        self.counts[sum(edge <= tail for edge in self.tails[1:32])] += 1
        if self.seen >= self.due:
            self.due = self.seen + min(self.seen // 8 + 8, 256)
            sums = np.cumsum(self.counts).tolist()
            self.tails[1:33] = [int(below / sums[-1] * (SHARED // 2)) for below in sums]
            self.counts = [value * min(2000 / sums[-1], 1) + 2**-9 for value in self.counts]


class Distribution:
    def __init__(self, shape, mean, spread, top, excluded):
        self.shape = shape
        self.top = top
        self.excluded = excluded
        self.width = 1
        while spread / self.width >= 64:
            self.width *= 2
        self.centre = int(mean + 0.5)
        self.first = max(-self.centre // self.width, -2048)
        self.last = min((top - self.centre) // self.width, 2048)
        self.edge = (self.centre - 0.5 - mean) / self.width
        self.knee = 2 * spread / self.width

    def bucket(self, level):
        return min(max((level - self.centre) // self.width, self.first), self.last)

    def first_level(self, bucket):
        if bucket <= self.first:
            return 0
        return self.top + 1 if bucket > self.last else self.centre + bucket * self.width

    def below(self, bucket):
        if bucket <= self.first:
            return 0
        if bucket > self.last:
            return TOTAL
        distance = self.edge + bucket
        index, fraction = divmod(32 * (self.knee / (self.knee + abs(distance))), 1)
        outer, inner = self.shape.tails[int(index) : int(index) + 2]
        tail = outer + int((inner - outer) * fraction)
        return (tail if distance < 0 else SHARED - tail) + bucket + 2048

    def mass(self, level):
        bucket = self.bucket(level)
        is_alone = self.first_level(bucket + 1) - self.first_level(bucket) == 1
        return self.below(bucket + 1) - self.below(bucket) if is_alone else 0

    def remaining(self):
        return TOTAL - sum(map(self.mass, self.excluded))

    def start(self, bucket):
        gone = sum(self.mass(level) for level in self.excluded if level < self.first_level(bucket))
        return (self.below(bucket) - gone) * TOTAL // self.remaining()

    def read(self, coder):
        low = self.first
        high = self.last + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.start(middle) <= coder.peek() else (low, middle)
        coder.take(self.start(low), self.start(high))
        level = self.first_level(low)
        levels = self.first_level(high) - level
        while levels > 1:
            size = -(-levels // 4096)
            piece = coder.uniform(-(-levels // size))
            level += piece * size
            levels = min(size, levels - piece * size)
        return level

    def learn(self, level):
        bucket = self.bucket(level)
        self.shape.learn(self.below(bucket), self.below(bucket + 1), bucket)


class Mixer:
    def __init__(self):
        self.weights = np.zeros((4, 256, 32), f32)
        self.weights[0, :, :17] = [0.1] * 16 + [0.3]
        self.counters = np.zeros((16, 512, 2), f32)
        self.seen = 0

    def flag(self, coder, states, choices, more_inputs):
        counters = [self.counters[witness, state] for witness, state in enumerate(states)]
        opinions = [rough_log((true + f32(2)) / (false + f32(2))) for false, true in counters]
        inputs = np.array([*opinions, *more_inputs, 0, 0], f32)
        sets = [self.weights[which, choice] for which, choice in enumerate(choices)]
        odds = rough_exp(np.clip(total(inputs * (sets[0] + sets[1] + sets[2] + sets[3])), -18, 18))
        chance = odds / (odds + f32(1))
        flag = coder.flag(int(chance * f32(TOTAL)))

        self.seen += 1
        rate = f32(0.0005) + f32(0.002) / (f32(1) + f32(self.seen) * f32(0.00005))
        for weights in sets:
            weights += inputs * ((f32(flag) - chance) * rate)
        for counts in counters:
            counts[int(flag)] += 1
            if counts.min() > 8:
                counts *= f32(0.75)
        return flag


class Strip:
    def __init__(self):
        self.moments = np.zeros((32, 32), f32)
        self.weights = np.zeros(32, f32)
        self.seen = 0
        self.due = 0


class Slot:
    def __init__(self):
        self.check = 0
        self.levels = [0] * 4
        self.counts = [0] * 4
        self.place = 0

    def known(self):
        pairs = zip(self.levels, self.counts, strict=True)
        return [(rank, level, uses) for rank, (level, uses) in enumerate(pairs) if uses]

    def learn(self, level, place):
        rank = self.levels.index(level) if level in self.levels else 3
        uses = self.counts[rank] if self.levels[rank] == level else 0
        del self.levels[rank], self.counts[rank]
        self.levels.insert(0, level)
        self.counts.insert(0, uses + 1)
        if self.counts[0] == 60:
            self.counts = [(uses + 1) // 2 for uses in self.counts]
        self.place = place


class Plane:
    """Decodes one plane. `levels` and `errors` are flat lists of four planes with their margins."""

    def __init__(self, stream, shape, top, copies, references):
        self.stream = stream
        self.coder = stream.coder
        self.height, self.width = shape
        self.top = top
        self.copies = copies
        self.references = len(references)
        self.row = self.width + 8
        self.plane = self.row * (self.height + 8)
        self.levels = [0] * self.plane
        self.errors = [f32(0)] * self.plane
        for levels, errors in [*references, *[(np.zeros(shape, int),) * 2] * (3 - len(references))]:
            self.levels += np.pad(levels, 4, "edge").ravel().tolist()
            self.errors += list(np.pad(errors, 4, "edge").ravel().astype(f32))

        self.differences = []
        for plane, share in enumerate(SHARES[self.references]):
            ends = self.distances(neighbours(AUXILIARY if plane else OWN)[: 2 * share], plane)
            self.differences += zip(ends[::2], ends[1::2], strict=True)
        self.error_domains = self.distances(neighbours("W N 1 2 3")[: 2 + self.references])
        self.used = len(self.differences) + len(self.error_domains)
        self.strips = defaultdict(Strip)
        self.whole = np.zeros((32, 32), f32)
        self.waiting = []

        self.error_weights = np.array([0.1] * 2 + [0.04] * 26 + [0.2] * 4, f32)
        self.domain_weights = np.full(32, 0.005, f32)
        self.in_row = f32(0)
        self.columns = defaultdict(f32)

        self.nearest = self.distances(NEAREST)
        self.offsets = defaultdict(lambda: 1)
        self.table = defaultdict(Slot)
        self.table_size = 2 ** min((self.height * self.width).bit_length() + 2, 19)
        self.history = 0
        self.twins = defaultdict(lambda: [0, 0])

    def distances(self, listed, in_plane=0):
        return [(in_plane + plane) * self.plane + y * self.row + x for plane, y, x in listed]

    def copy(self, source, target):
        self.levels[target] = self.levels[source]
        self.errors[target] = self.errors[source]

    def decode(self, holes):
        for y in range(self.height):
            start = (y + 4) * self.row + 4
            end_above = start - self.row + self.width - 1
            for step in range(1, 5):
                self.copy(start - self.row, start - step)
                self.copy(end_above, end_above + step)
            self.offsets[-1] = self.offsets[0]
            for x in range(self.width):
                place = start + x
                for up, right in np.ndindex(4, 5) if y == 0 else ():
                    self.copy(place - 1, place - (up + 1) * self.row + right)
                if holes is not None and holes[y, x]:
                    self.copy(place - 1, place)
                    self.levels[place] = (self.levels[place] + self.levels[place - self.row]) // 2
                else:
                    self.read_sample(place, x)
                if self.waiting and (x % 32 == 31 or x == self.width - 1):
                    self.leave_strip(self.strips[x // 32])
        arrays = np.array(self.levels[: self.plane]), np.array(self.errors[: self.plane])
        return tuple(array.reshape(-1, self.row)[4:-4, 4:-4] for array in arrays)

    def is_same(self, place, offset):
        return self.levels[place] == self.levels[place - offset]

    def read_sample(self, place, x):
        levels = self.levels
        offset = self.offsets[x - 1]
        copy = levels[place - offset]
        counts = None
        compared = [*self.nearest, self.plane, 2 * self.plane, 3 * self.plane]
        if all(self.is_same(place + distance, offset) for distance in compared):
            others = [copy != levels[place - back] for back in (1, self.row, self.offsets[x])]
            outer = self.distances(neighbours("WWWW NEEEE NNNN"))
            changes = [not self.is_same(place + distance, offset) for distance in outer]
            counts = self.stream.shortcuts[bits(self.references > 0, *others, *changes)]

        excluded = []
        is_offered = counts is not None and counts[1] > 128 * counts[0] + 32
        if is_offered and self.coder.counted(counts):
            levels[place] = copy
            self.offsets[x] = offset
        else:
            excluded += [copy] * is_offered
            if not (self.copies == 2 and self.read_twin(place, excluded)):
                self.read_by_domains(place, x, excluded)
        if counts is not None:
            count(counts, levels[place] == copy)

    def read_twin(self, place, excluded):
        for along, across in ((1, self.row), (self.row, 1)):
            if self.levels[place - along] in excluded:
                continue
            firsts = [-across, -2 * across, -3 * across, -along, -along - across, 1 - self.row]
            firsts += [self.plane, self.plane - across, 2 * self.plane]
            situation = [self.is_same(place + first, along) for first in firsts]
            counts = self.twins[along, self.is_same(place - along, across), *situation]
            is_twin = self.coder.counted(counts)
            count(counts, is_twin)
            if is_twin:
                self.copy(place - along, place)
                return True
            excluded.append(self.levels[place - along])
        return False

    def solve(self, number):
        strip = self.strips[number]
        beside = self.strips[number - 1].moments + self.strips[number + 1].moments
        equations = strip.moments + beside * f32(0.3) + self.whole * f32(0.005)
        ratios = np.zeros((32, 32), f32)
        for lane in range(self.used):
            pivot = f32(4) + strip.moments[lane, lane] * f32(0.0001)
            pivot += max(f32(0), equations[lane, lane])
            ratios[lane] = equations[lane] * (f32(1) / pivot)
            equations[lane + 1 :] -= np.outer(ratios[lane, lane + 1 :], equations[lane])
        strip.weights = np.zeros(32, f32)
        for lane in reversed(range(self.used)):
            weight = ratios[lane, 31] - total(ratios[lane] * strip.weights)
            strip.weights[lane] = weight if abs(weight) < 64 else 0
        strip.due = strip.seen + min(strip.seen // 8, 64)

    def leave_strip(self, strip):
        sums = np.full((32, 32), 2**-20, f32)
        for domains, importance in self.waiting:
            sums += np.outer(domains * importance, domains)
        strip.moments = strip.moments * (f32(1) - f32(len(self.waiting)) * f32(0.007)) + sums
        self.whole = self.whole * f32(0.998) + sums
        strip.seen += len(self.waiting)
        self.waiting = []

    def read_by_domains(self, place, x, excluded):
        levels = self.levels
        strip = self.strips[x // 32]
        if not self.waiting and strip.seen >= strip.due:
            self.solve(x // 32)
        domains = np.zeros(32, f32)
        domains[: self.used] = [
            *(levels[place + first] - levels[place + second] for first, second in self.differences),
            *(self.errors[place + distance] for distance in self.error_domains),
        ]
        left = levels[place - 1]
        mean = min(max(left + float(total(domains * strip.weights)), 0), self.top)
        mean = int(mean * 256 + 0.5) / 256

        usual = sum(self.columns[x + step] for step in range(-2, 3)) * f32(0.2)
        nearby = [self.errors[place + distance] for distance in self.distances(NEARBY)]
        sizes = np.abs(np.array([*nearby, 1, self.in_row, usual, mean - left], f32))
        terms = sizes * self.error_weights + np.abs(domains) * self.domain_weights
        expected = total(terms) + f32(0.04)
        spread = min(expected, f32(2**32))
        shape = 4 * sum(spread > f32(limit) for limit in (0.35, 0.8, 2.5))
        shape += sum(spread > usual * f32(limit) for limit in (0.8, 1.1, 1.6))
        shape = self.stream.shapes[shape]
        distribution = Distribution(shape, mean, float(spread), self.top, excluded)

        level = None
        if self.copies == 1:
            slots = self.look_up(place, distribution.centre)
            level = self.read_candidate(place, x, slots, distribution)
            self.history = (2 * self.history + (level is not None)) % 4
        is_first_guess = level is not None and not excluded
        if level is None:
            level = distribution.read(self.coder)
        error = f32(level - mean)
        levels[place] = level
        self.errors[place] = error

        if self.copies == 1:
            self.learn_far(place, x, slots)
        if not is_first_guess:
            distribution.learn(level)
            inverse = f32(1) / expected
            step = (min(abs(error) * inverse, f32(16)) - f32(1)) * inverse * f32(0.16)
            for weights, values in ((self.error_weights, sizes), (self.domain_weights, domains)):
                weights[:] = weights + weights * (np.abs(values) * weights * step) + f32(2**-26)
            self.in_row += (abs(error) - self.in_row) * f32(0.06) + f32(2**-26)
            self.columns[x] += (abs(error) - self.columns[x]) * f32(0.2) + f32(2**-26)
        domains[31] = level - left
        variance = spread * spread + error * error * f32(0.1) + f32(0.05)
        self.waiting.append((domains, f32(1) / variance))

    def look_up(self, place, predicted):
        hashes = []
        slots = []
        for number, context in enumerate(CONTEXTS):
            parent, names = context[-2:] if self.references else context[:2]
            hashed = 0 if parent is None else hashes[parent]
            values = [self.levels[place + far] for far in self.distances(neighbours(names))]
            for value in [predicted] if number == 1 else values:
                hashed = mix(hashed, value)
            signed = hashed - 2**64 if hashed >= 2**63 else hashed
            hashes.append(mix(signed ^ (signed >> 32), number))
            slots.append(self.table[(hashes[-1] >> 40) % self.table_size])
            check = (hashes[-1] >> 16) % 2**24
            if slots[-1].check != check:
                slots[-1].check = check
                slots[-1].counts = [0] * 4
        return slots

    def likeness(self, place, offset):
        if not self.is_same(place + self.plane, offset):
            return 0
        compared = self.nearest[:2] + self.nearest
        return 1 + sum(self.is_same(place + distance, offset) for distance in compared)

    def read_candidate(self, place, x, slots, distribution):
        excluded = distribution.excluded
        offsets = self.offsets[x - 1], self.offsets[x]
        copies = [self.levels[place - offset] for offset in offsets]
        likeness = [self.likeness(place, offset) for offset in offsets]
        candidates = [(copies[likeness[1] > likeness[0]], 12)] if max(likeness) >= 13 else []
        for number in reversed(range(12)):
            for rank, level, uses in slots[number].known():
                if number >= 4 or rank == 0 or uses > 1:
                    candidates.append((level, number))
        candidates += [(level, 13) for level in copies]

        for candidate, source in candidates:
            if candidate in excluded or len(excluded) == 8:
                continue
            mass = distribution.mass(candidate)
            if mass == distribution.remaining():
                return candidate
            turn = min(len(excluded), 3)
            is_later = turn > 0
            states = []
            balances = []
            knowing = 0
            for slot in slots:
                uses = {level: uses for _, level, uses in slot.known() if level not in excluded}
                own = grade(uses.pop(candidate, 0))
                rivals = grade(sum(uses.values()))
                is_latest = own > 0 and slot.levels[0] == candidate
                states.append(64 * own + 8 * rivals + bits(is_later, slot.counts[3] > 0, is_latest))
                balances.append(rough_log(f32(own + 0.5) / f32(rivals + 0.5)))
                knowing += own > 0
            verdicts = [1 if level == candidate else 2 * (level in excluded) for level in copies]
            for alike, verdict in zip(likeness, verdicts, strict=True):
                states.append(16 * alike + 4 * verdict + bits(is_later, offsets[0] == offsets[1]))
            pattern = bits(
                self.is_same(place + self.plane, 1),
                self.is_same(place + self.plane, self.row),
                *(self.levels[place + distance] == candidate for distance in self.nearest[:6]),
            )
            prior = rough_log(f32(mass + 16) / f32(distribution.remaining() - mass + 16))
            states.append(2 * pattern + is_later)
            states.append(16 * min(max(int(prior) + 12, 0), 19) + 4 * self.history + turn)
            choices = [
                int(self.references > 0),
                4 * source + turn,
                2 * (9 * knowing + 3 * verdicts[0] + verdicts[1]) + is_later,
                8 * (pattern % 16) + 2 * self.history + is_later,
            ]
            if self.stream.mixer.flag(self.coder, states, choices, [prior, 1, *balances]):
                return candidate
            excluded.append(candidate)
        return None

    def learn_far(self, place, x, slots):
        def merit(offset):
            return self.likeness(place, offset) if self.is_same(place, offset) else -1

        offsets = [self.offsets[x - 1], self.offsets[x]]
        offsets.sort(key=lambda offset: -self.likeness(place, offset))
        level = self.levels[place]
        agreeing = [slot for slot in slots if slot.counts[0] and slot.levels[0] == level]
        offsets += [place - slot.place for slot in agreeing[-1:]]
        self.offsets[x] = max(offsets, key=merit)
        for slot in slots:
            slot.learn(level, place)


class Stream:
    """What lasts from one plane to the next."""

    def __init__(self, data):
        self.coder = RangeDecoder(data)
        self.shapes = defaultdict(Shape)
        self.shortcuts = defaultdict(lambda: [0, 0])
        self.mixer = Mixer()
        self.latest = []
        self.holes = None

    def read_list(self, length, top):
        width = min(length, 1024)
        shape = -(-length // width), width
        numbers = 0
        for part_top in split_top(top):
            levels, _ = Plane(self, shape, part_top, 1, []).decode(None)
            numbers = numbers * (part_top + 1) + levels.astype(object)
        return numbers.ravel()[:length]

    def read_numbers(self, plan, shape):
        """Return a coded band's numbers, and its holes."""
        if plan["holes"] == 1:
            self.holes = Plane(self, shape, 1, 1, []).decode(None)[0] == 1
        holes = self.holes if plan["holes"] else np.zeros(shape, bool)
        gaps = self.read_list(plan["top"], plan["largest_gap"]) if plan["largest_gap"] else None
        rows, columns = (  # the cell that each row and column belongs to
            np.cumsum(self.read_list(side, 1) == 0) - 1 if plan["repeats"] else np.arange(side)
            for side in shape
        )
        firsts = np.ix_(*(np.unique(cells, return_index=True)[1] for cells in (rows, columns)))
        cells = np.ix_(rows, columns)

        references = []
        for digit in reversed(f"{plan['references']:x}".lstrip("0")):
            levels, errors = self.latest[-int(digit, 16)]
            sums = np.zeros((2, *holes[firsts].shape), int)
            np.add.at(sums[0], cells, levels)
            np.add.at(sums[1], cells, 1)
            references.append((sums[0] // sums[1], errors[firsts]))
        numbers = 0
        for top in split_top(plan["top"]):
            plane = Plane(self, holes[firsts].shape, top, plan["copies"], references)
            self.latest.append([array[cells] for array in plane.decode(holes[firsts])])
            numbers = numbers * (top + 1) + self.latest[-1][0].astype(object)
            references = []
        if gaps is not None:
            numbers = np.cumsum([0, *(gaps + 1)], dtype=object)[numbers.astype(int)]
        return plan["lowest"] + numbers, holes


def split_top(top):
    low_bits = max(top.bit_length() - 32, 0)
    return [top >> low_bits, 2**low_bits - 1] if low_bits else [top]


def read_plan(data):
    def number():
        digits = [next(data)]
        while digits[-1] >= 128:
            digits.append(next(data))
        return sum(digit % 128 << 7 * index for index, digit in enumerate(digits))

    names = "kind top lowest references copies largest_gap holes hole repeats zeros unused"
    present = number()
    return {name: number() if present >> bit & 1 else 0 for bit, name in enumerate(names.split())}


def to_word(number, plan, dtype):
    sign = 2 ** (8 * dtype.itemsize - 1)
    if dtype.kind != "f":
        return (number ^ sign if dtype.kind == "i" else number) % (2 * sign)
    magnitude = number - sign if number >= sign else sign - 1 - number
    magnitude = (magnitude + plan["unused"]) << plan["zeros"] if magnitude else 0
    return (magnitude + sign * (number < sign)) % (2 * sign)


def decode(packed, shape, dtype):
    """Return the array and the plans of a stream of method 33 that is not folded."""
    assert packed[0] == 33
    data = iter(packed[5:])
    plans = [read_plan(data) for _ in range(shape[0])]
    stream = Stream(bytes(data))
    words = np.zeros(shape, f"u{dtype.itemsize}")
    for index, plan in enumerate(plans):
        if plan["kind"] == 0:
            words[index] = to_word(plan["lowest"], plan, dtype)
        elif plan["kind"] == 1:
            words[index] = words[index - 1]
        else:
            numbers, holes = stream.read_numbers(plan, shape[1:])
            words[index] = np.frompyfunc(to_word, 3, 1)(numbers, plan, dtype)
            words[index][holes] = plan["hole"]
    return words.view(dtype), plans

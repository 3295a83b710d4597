"""The requests of one poll, which are made smaller if the device does not take them."""

from collections import Counter
from collections.abc import Collection

from drivers.modbus.registers import Block, plan

_SHORT_READ = 8  # registers, which are tried before going value by value
_STRIKES_IF_NEW = 2  # failures in a row, while the device answers another request, that count as lasting …
_STRIKES_IF_PROVEN = 6  # … and so many for a request that has been answered before
_LONGEST_REST = 64  # polls


class Requests:
    """Plans the requests that fetch the `needed` blocks. One that fails and cannot be split rests for some polls."""

    def __init__(self, needed: Collection[Block], together: Collection[Block], limit: int, gap: int) -> None:
        self.needed = sorted(needed)
        self.were_split = False
        self.blocks: list[Block] = []  # in the order in which they are sent
        self.holding: dict[Block, Block] = {}  # the request for each needed block
        self._limit = limit
        self._probe_index = 0
        self._answered: set[Block] = set()
        self._strikes: Counter[Block] = Counter()
        self._rests: dict[Block, int] = {}  # the length of each one's last rest
        self._polls_left: dict[Block, int] = {}  # of that rest
        whole = [block for block in together if block.size <= limit and any(map(block.holds, needed))]
        self._use(plan([*needed, *whole], limit, gap))

    def _use(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.holding = {}
        for request in blocks:
            for block in self.needed:
                if request.holds(block):
                    self.holding.setdefault(block, request)

    @property
    def probe(self) -> Block:
        """A read that shows whether the device is there: at first one that it has answered, and then others in turn."""
        awake = [request for request in self.blocks if request not in self._rests]
        proven = [request for request in awake if request in self._answered]
        small = [block for block in self.needed if self.holding[block] in awake]
        choices = list(dict.fromkeys([*proven, awake[0], *small, *awake]))
        return choices[self._probe_index % len(choices)]

    @property
    def unanswered(self) -> Collection[Block]:
        """The requests that have failed lastingly."""
        return self._rests.keys()

    def change_probe(self) -> None:
        self._probe_index += 1

    def is_resting(self, request: Block) -> bool:
        """Tell whether a request of the `unanswered` is left out of this poll. Ask once in each."""
        self._polls_left[request] -= 1
        return self._polls_left[request] >= 0

    def note_answer(self, request: Block) -> None:
        self._answered.add(request)
        self._probe_index = 0
        if self._strikes:
            self._strikes.pop(request, None)
            self._rests.pop(request, None)

    def note_failure(self, request: Block, is_device_there: bool) -> None:
        """Send it first from now on, when no haste can be the cause. Split it, or let it rest, if that goes on."""
        if request in self._rests:
            self._rest(request)
            return
        was_first = request == self.blocks[0]
        self.blocks.remove(request)
        self.blocks.insert(0, request)
        if not (is_device_there and was_first):
            return
        self._strikes[request] += 1
        if self._strikes[request] < (_STRIKES_IF_PROVEN if request in self._answered else _STRIKES_IF_NEW):
            return
        if not self.split(request) and len(self._rests) < len(self.blocks) - 1:
            self._rest(request)

    def _rest(self, request: Block) -> None:
        self._rests[request] = self._polls_left[request] = min(2 * self._rests.get(request, 2), _LONGEST_REST)
        self.blocks.remove(request)
        self.blocks.append(request)

    def split(self, request: Block) -> list[Block]:
        """Replace a request by smaller ones, if there are any: first without the unused registers, then shorter."""
        inside = [block for block in self.needed if request.holds(block)]
        for limit in (self._limit, min(_SHORT_READ, self._limit), 0):
            smaller = plan(inside, limit, gap=0)
            if smaller != [request]:
                place = self.blocks.index(request)
                self._use(list(dict.fromkeys([*self.blocks[:place], *smaller, *self.blocks[place + 1 :]])))
                self.were_split = True
                return smaller
        return []

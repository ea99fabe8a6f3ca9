"""The dimension of a quantity, as powers of time, money, goods and space."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Unit:
    """A dimension. Units can be multiplied, divided and raised: a holding cost is `MONEY / GOODS / TIME`."""

    time: float = 0
    money: float = 0
    goods: float = 0
    space: float = 0

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __pow__(self, power: float) -> "Unit":
        return Unit(*(mine * power + 0 for mine in astuple(self)))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def __rtruediv__(self, one: float) -> "Unit":
        return self**-1 if one == 1 else NotImplemented


NUMBER = Unit()
TIME = Unit(time=1)
MONEY = Unit(money=1)
GOODS = Unit(goods=1)
SPACE = Unit(space=1)
PRICE = MONEY / GOODS

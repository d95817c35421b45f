"""One PTX instruction as one C++ statement.

Every register is a u64 of raw bits. `as<T>` reads one as a type, `bits` turns a value back, and
the operations themselves are in native/operations.h.
"""

import re
from dataclasses import dataclass

TYPE = r"[usbf](?:8|16|32|64)|pred"

_SPECIAL_REGISTERS = {"%laneid": "lane()", "WARP_SZ": "32"}
_DIRECTED_ROUNDINGS = {"rz": "TOWARD_ZERO", "rm": "DOWNWARD", "rp": "UPWARD"}
_TO_WHOLE_NUMBER = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
_FUNCTIONS = "abs brev clz copysign div ex2 fma lg2 max min neg not popc prmt rcp rem rsqrt sqrt"
# The number of leading sources of the instruction's own type; the others are u32.
_WITH_BIT_COUNTS = {"shl": 1, "shr": 1, "bfe": 1, "bfi": 2}


def identifier(name):
    return name.replace("%", "r_").replace("$", "_S_")


def bit_width(kind):
    return 1 if kind == "pred" else int(kind[1:])


def operand(text):
    """The raw bits of a register, a constant or the address of a variable."""
    if special := re.fullmatch(r"%(tid|ntid|ctaid|nctaid)\.([xyz])", text):
        return f"position.{special[1]}[{'xyz'.index(special[2])}]"
    if text in _SPECIAL_REGISTERS:
        return _SPECIAL_REGISTERS[text]
    if text.startswith("!"):
        return f"!{operand(text[1:])}"
    if re.fullmatch("0[fFdD][0-9A-Fa-f]{8,}", text):
        return f"0x{text[2:]}ull"
    if re.match(r"-?\d", text):
        return f"(u64)({text.rstrip('U')}ull)"
    return f"(u64){identifier(text)}"


def _members(text):
    return re.findall(r"[^{}(),\s]+", text)


@dataclass
class Instruction:
    text: str
    name: str
    modifiers: set[str]
    types: list[str]
    operands: list[str]

    @property
    def type(self):
        return self.types[-1]

    def read(self, index, kind=None):
        kind = kind or self.type
        return self._flushed(f"as<{kind}>({operand(self.operands[index])})", kind)

    def sources(self):
        return [self.read(index) for index in range(1, len(self.operands))]

    def write(self, value, kind=None, target=None):
        kind, target = kind or self.type, target or self.operands[0]
        value = self._flushed(f"({kind})({value})", kind)
        return "" if target == "_" else f"{identifier(target)} = bits({value});"

    def address(self, index, size, access):
        base, _, offset = self.operands[index].strip("[]").partition("+")
        address = f"{operand(base)} + ({offset or 0})"
        if self.modifiers & {"param", "local", "const"}:
            return f"(char*)({address})"
        space = "shared" if "shared" in self.modifiers else "generic"
        return f"{space}_address({address}, {size}, {access})"

    def choice(self, options):
        return next((name for name in options if name in self.modifiers), None)

    def _flushed(self, value, kind):
        return f"flush({value})" if kind == "f32" and "ftz" in self.modifiers else value


def statement(text):
    text = " ".join(text.split())
    if guarded := re.match(r"@(\S+) (.*)", text):
        return f"if ({operand(guarded[1])}) {{ {statement(guarded[2])} }}"
    opcode, _, rest = text.partition(" ")
    name, *modifiers = opcode.split(".")
    types = [modifier for modifier in modifiers if re.fullmatch(TYPE, modifier)]
    operands = [part.strip() for part in re.findall(r"\s*(\{.*?\}|\(.*?\)|[^,]+)", rest)]
    instruction = Instruction(text, name, set(modifiers), types, operands)
    code = None if "f16" in modifiers else _HANDLERS.get(name, _arithmetic)(instruction)
    if code is None:
        raise NotImplementedError(f"The emulator does not know the instruction: {text}")
    return f"{{ {code} }}"


def _arithmetic(i):
    if not i.types or "sat" in i.modifiers:
        return None
    sources = i.sources()
    if rounding := i.choice(_DIRECTED_ROUNDINGS):
        a, b = sources[0], sources[-1]
        terms = {"add": [a, "1", b], "mul": [a, b, "-0.0"], "fma": sources}.get(i.name)
        mode = _DIRECTED_ROUNDINGS[rounding]
        return terms and i.write(f"directed_fma_{i.type}({', '.join(terms)}, {mode})")
    if i.type[0] != "f" and i.name.removesuffix("c") in ("add", "sub", "mul", "mad"):
        return _integer_arithmetic(i)
    if i.name in _OPERATORS:
        return i.write(f" {_OPERATORS[i.name]} ".join(sources))
    if own := _WITH_BIT_COUNTS.get(i.name):
        sources[own:] = [i.read(index, "u32") for index in range(own + 1, len(i.operands))]
    elif i.name not in _FUNCTIONS.split():
        return None
    return i.write(f"op_{i.name}({', '.join(sources)})")


def _integer_arithmetic(i):
    width = bit_width(i.type)
    left, right, *addend = i.sources()
    if "wide" in i.modifiers:
        wide = f"{i.type[0]}{2 * width}"
        return i.write(
            f"({wide}){left} * {right}" + (f" + {i.read(3, wide)}" if addend else ""), wide
        )
    if i.name.startswith("m"):
        product = f"high_half({left}, {right})" if "hi" in i.modifiers else f"{left} * {right}"
        left, right = f"({product})", addend[0] if addend else "0"
    sign = "-" if i.name.startswith("sub") else "+"
    carry_in = f" {sign} carry" if i.name.endswith("c") else ""
    if "cc" not in i.modifiers:
        return i.write(f"{left} {sign} {right}{carry_in}")
    total = f"u128 total = (u128)(u{width}){left} {sign} (u{width}){right}{carry_in};"
    return f"{total} carry = total >> {width} & 1; {i.write('total')}"


def _move(i):
    target, source = map(_members, i.operands)
    if len(target) == len(source) == 1:
        return i.write(i.read(1))
    width = bit_width(i.type) // max(len(target), len(source))
    if len(source) > 1:
        parts = (f"(u64)(u{width}){operand(part)} << {k * width}" for k, part in enumerate(source))
        return i.write(" | ".join(parts))
    parts = (i.write(f"whole >> {k * width}", f"u{width}", part) for k, part in enumerate(target))
    return f"u64 whole = {operand(source[0])}; {' '.join(parts)}"


def _load_or_store(i):
    loads = i.name != "st"
    registers = _members(i.operands[0 if loads else 1])
    kind = i.type.replace("f", "u")
    size = len(registers) * bit_width(kind) // 8
    address = i.address(1 if loads else 0, size, "READ" if loads else "WRITE")
    moves = (
        i.write(f"cells[{k}]", kind, name) if loads else f"cells[{k}] = {operand(name)};"
        for k, name in enumerate(registers)
    )
    return f"{kind}* cells = ({kind}*){address}; {' '.join(moves)}"


def _atomic(i):
    if i.name == "red":
        i.operands.insert(0, "_")
    value = i.read(2)
    updates = {
        "add": f"old + {value}",
        "or": f"old | {value}",
        "exch": value,
        "min": f"op_min(old, {value})",
        "max": f"op_max(old, {value})",
        "cas": f"old == {value} ? {i.read(-1)} : old",
    }
    kind = i.choice(updates)
    cell = f"{i.type}* cell = ({i.type}*){i.address(1, bit_width(i.type) // 8, 'ATOMIC')};"
    return kind and f"{cell} {i.type} old = *cell; *cell = {updates[kind]}; {i.write('old')}"


def _convert(i):
    target, source = i.types
    value = i.read(1)
    if i.choice(_DIRECTED_ROUNDINGS) or ("sat" in i.modifiers and target[0] != "f"):
        return None
    if rounding := i.choice(_TO_WHOLE_NUMBER):
        value = f"__builtin_{_TO_WHOLE_NUMBER[rounding]}({value})"
    if "sat" in i.modifiers:
        value = f"op_min(op_max((f64){value}, 0.0), 1.0)"
    if source[0] == "f" and target[0] != "f":
        value = f"saturate<{target}>({value})"
    return i.write(value, target)


def _convert_address(i):
    shift = f" {'-' if 'to' in i.modifiers else '+'} (u64)shared_memory"
    return i.write(i.read(1) + (shift if "shared" in i.modifiers else ""))


def _compare(i):
    if len(i.operands) != 3:
        return None
    a, b = i.sources()
    unordered = f"__builtin_isunordered({a}, {b})" if i.type[0] == "f" else "false"
    tests = {"nan": unordered, "num": f"!{unordered}"}
    for name, symbol in _COMPARISONS.items():
        tests[name] = f"!{unordered} && {a} {symbol} {b}"
        tests[f"{name}u"] = f"{unordered} || {a} {symbol} {b}"
    return i.write(tests[i.choice(tests)], "pred")


def _shuffle(i):
    target, _, in_range = i.operands[0].partition("|")
    mode = i.choice(("up", "down", "bfly", "idx")).upper()
    call = f"shuffle({mode}, {', '.join(i.sources())}, valid)"
    return f"bool valid; {i.write(call, target=target)} {i.write('valid', 'pred', in_range or '_')}"


def _vote(i):
    mask = i.read(2, "u32")
    votes = f"ballot({i.read(1, 'pred')}, {mask})"
    outcomes = {"ballot": votes, "any": f"{votes} != 0", "all": f"{votes} == {mask}"}
    return i.write(outcomes[i.choice(outcomes)])


def _funnel_shift(i):
    low, high, count = i.sources()
    count = f"op_min({count}, 32u)" if "clamp" in i.modifiers else f"({count} & 31)"
    joined = f"((u64){high} << 32 | {low})"
    return i.write(f"{joined} << {count} >> 32" if "l" in i.modifiers else f"{joined} >> {count}")


def _find_bit(i):
    if i.type[0] != "u":
        return None
    zeros = f"op_clz({i.read(1)})"
    found = zeros if "shiftamt" in i.modifiers else f"{bit_width(i.type) - 1} - {zeros}"
    return i.write(f"{i.read(1)} ? {found} : ~0u", "u32")


def _barrier(i):
    if "warp" in i.modifiers:
        return f"exchange(0, {operand(i.operands[0])});"
    return "barrier(__LINE__);" if "sync" in i.modifiers and len(i.operands) == 1 else None


def _call(i):
    function = next(part for part in i.operands if not part.startswith("("))
    arguments = [name for part in i.operands if part.startswith("(") for name in _members(part)]
    return f"{identifier(function)}({', '.join(map(identifier, arguments))});"


_HANDLERS = {
    "mov": _move,
    "ld": _load_or_store,
    "st": _load_or_store,
    "atom": _atomic,
    "red": _atomic,
    "cvt": _convert,
    "cvta": _convert_address,
    "setp": _compare,
    "selp": lambda i: i.write(f"{i.read(3, 'pred')} ? {i.read(1)} : {i.read(2)}"),
    "shf": _funnel_shift,
    "bfind": _find_bit,
    "shfl": _shuffle,
    "vote": _vote,
    "bar": _barrier,
    "barrier": _barrier,
    "membar": lambda _: "",
    "fence": lambda _: "",
    "bra": lambda i: f"goto {identifier(i.operands[0])};",
    "call": _call,
    "ret": lambda _: "return;",
    "trap": lambda _: 'fail("trap");',
}

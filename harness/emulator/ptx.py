"""Translating one kernel of a PTX module to C++. Anything unknown raises."""

import re

from harness.emulator.instructions import TYPE, bit_width, identifier, operand, statement

_IGNORED = re.compile(
    r"//.*|^\s*\.(version|target|address_size|loc|file|maxntid|minnctapersm|noreturn|pragma)\b.*",
    re.MULTILINE,
)
_FUNCTION = re.compile(
    r"\s*(?P<linkage>(?:\.\w+\s+)*?)\.(?P<kind>entry|func)\s*(?P<results>\([^)]*\))?\s*"
    r"(?P<name>[\w$]+)\s*(?P<parameters>\([^)]*\))?\s*(?:;|\{(?P<body>.*?)\n\}\n)",
    re.DOTALL,
)
_DECLARATION = re.compile(r"\s*([^;]+);")
_PARAMETER = re.compile(r"([\w$]+)(?:\[\d+\])?\s*[,)]")
_VARIABLE = re.compile(
    rf"\.(?P<type>{TYPE})\s+(?P<name>[\w$]+)(?:\[(?P<count>\d*)\])?\s*(?:=\s*(?P<values>.*))?$",
    re.DOTALL,
)
_BODY_PART = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<text>[^;]+);)")


class _Translation:
    def __init__(self):
        self.lines = ['#include "operations.h"']
        self.shared_bytes = 0
        self.tables = []

    def declare(self, text):
        if registers := re.match(r"\.reg\s*\.\w+\s+(.*)", text, re.DOTALL):
            names = []
            for item in registers[1].split(","):
                stem, _, count = identifier(item.strip(" >")).partition("<")
                names += [f"{stem}{i}" for i in range(int(count))] if count else [stem]
            self.lines.append(f"u64 {', '.join(names)};")
            return
        variable = _VARIABLE.search(text)
        name, width = identifier(variable["name"]), bit_width(variable["type"])
        count = int(variable["count"] or 1)
        if ".shared" in text and ".extern" in text:
            self.lines.append(f"#define {name} dynamic_shared_start")
        elif ".shared" in text:
            self.lines.append(f"enum {{ {name} = {self.shared_bytes} }};")
            self.shared_bytes += -(-count * width // 128) * 16
        elif ".local" in text or ".param" in text:
            self.lines.append(f"alignas(16) char {name}[{count * width // 8}];")
        else:
            values = re.findall(r"[^{},\s]+", variable["values"] or "")
            listed = ", ".join(f"(u{width}){operand(value)}" for value in values)
            self.lines.append(f"alignas(16) static u{width} {name}[{count}] = {{{listed}}};")
            self.tables.append(name)

    def define(self, function):
        names = _PARAMETER.findall((function["results"] or "") + (function["parameters"] or ""))
        parameters = ", ".join(f"char* {identifier(name)}" for name in names)
        head = f"static void {identifier(function['name'])}({parameters})"
        if function["body"] is None:
            stub = f' {{ fail("call of {function["name"]}"); }}'
            self.lines.append(head + (stub if ".extern" in function["linkage"] else ";"))
            return names
        self.lines.append(head + " { bool carry;")
        for part in _BODY_PART.finditer(function["body"]):
            if part["brace"]:
                self.lines.append(part["brace"])
            elif part["label"]:
                self.lines.append(f"{identifier(part['label'])}:;")
            elif part["text"].startswith("."):
                self.declare(part["text"])
            else:
                self.lines.append(statement(part["text"]))
        self.lines.append("}")
        return names


def translate(module, entry):
    """C++ whose function `run` launches the kernel `entry`."""
    text = _IGNORED.sub("", module.rstrip("\0"))
    translation = _Translation()
    position = 0
    while text[position:].strip():
        if not (found := _FUNCTION.match(text, position)):
            found = _DECLARATION.match(text, position)
            translation.declare(found[1].strip())
        elif found["name"] == entry:
            parameters = translation.define(found)
        elif found["kind"] == "func":
            translation.define(found)
        position = found.end()

    arguments = ", ".join(f"(char*)arguments[{i}]" for i in range(len(parameters)))
    tables = " ".join(f"add_table({name}, sizeof {name});" for name in translation.tables)
    return "\n".join(
        [
            f"enum {{ dynamic_shared_start = {translation.shared_bytes} }};",
            *translation.lines,
            'extern "C" const char* run(const u32* shape, void** arguments, u64 dynamic_bytes,',
            "                           int device, bool strict) {",
            f"  {tables}",
            f"  auto body = [](void** arguments) {{ {identifier(entry)}({arguments}); }};",
            "  return launch(body, arguments, shape, dynamic_shared_start + dynamic_bytes, device,",
            "                strict);",
            "}",
        ]
    )

"""Every small way to spoil a module, and how to put one into the running program.

mutmut never deletes a call, which is what each guard here is, and cosmic-ray starts a new Python
for every mutant. Hence this.
"""

import ast
import copy
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from inspect import getsource

DELETABLE = (ast.Expr, ast.Assign, ast.AugAssign, ast.Raise, ast.Break, ast.Continue)
BOUNDARIES = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
OPPOSITES = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
CALLS = {"min": "max", "max": "min", "all": "any", "any": "all"}
LONGEST_QUOTE = 70


@dataclass(frozen=True)
class Mutant:
    module: str
    place: str  # A function's qualified name, or a constant's.
    line: int
    change: str
    original: ast.AST
    replacement: ast.AST

    @property
    def name(self) -> str:
        """It has no line number, so that it outlasts edits elsewhere."""
        return f"{self.place}: {self.change}"


def mutants_of(module: str) -> tuple[ast.Module, list[Mutant]]:
    source = getsource(import_module(module))
    tree, lines, found, seen = ast.parse(source), source.splitlines(), [], Counter()
    for place, root in _places(tree.body):
        for node, replacement in _changes(root):
            change = f"{_quote(node)} -> {_quote(replacement)}"
            if isinstance(node, ast.Constant | ast.UnaryOp | ast.Name) and not place.isupper():
                change += f" in {lines[node.lineno - 1].strip()[:LONGEST_QUOTE].strip()}"
            seen[place, change] += 1
            if seen[place, change] > 1:
                change += f" (#{seen[place, change]})"
            found.append(Mutant(module, place, node.lineno, change, node, replacement))
    return tree, found


def install(tree: ast.Module, mutant: Mutant) -> None:
    """Spoil the module in place, so that whoever has imported it gets the mutant. No way back."""

    class Replace(ast.NodeTransformer):
        def visit(self, node):
            return mutant.replacement if node is mutant.original else self.generic_visit(node)

    module = import_module(mutant.module)
    spoilt = {"__name__": module.__name__, "__package__": module.__package__}
    exec(compile(ast.fix_missing_locations(Replace().visit(tree)), module.__file__, "exec"), spoilt)
    first, *rest = mutant.place.split(".")
    old, new = (reduce(getattr, rest, names[first]) for names in (vars(module), spoilt))
    if isinstance(old, property):
        old, new = old.fget, new.fget
    if callable(old):
        old.__code__ = new.__code__
    else:
        setattr(module, first, new)


def _places(body: list[ast.stmt], prefix: str = "") -> Iterator[tuple[str, ast.AST]]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _places(node.body, f"{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            for statement in node.body:
                yield prefix + node.name, statement
        elif isinstance(node, ast.Assign) and not prefix:
            (target,) = node.targets
            if isinstance(target, ast.Tuple):
                yield from zip((name.id for name in target.elts), node.value.elts, strict=True)
            else:
                yield target.id, node.value


def _changes(node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if is_docstring or isinstance(node, ast.JoinedStr | ast.arguments):  # Wording is no rule.
        return
    for replacement in _replacements(node):
        yield node, replacement
    if isinstance(node, ast.If | ast.IfExp) and not isinstance(node.test, ast.Compare):
        yield node.test, ast.Constant(True)
    if isinstance(node, ast.If | ast.IfExp | ast.While):
        yield node.test, ast.Constant(False)
    if not isinstance(node, ast.Raise):
        for child in ast.iter_child_nodes(node):
            yield from _changes(child)


def _replacements(node: ast.AST) -> Iterator[ast.AST]:
    def changed(**fields):
        made = copy.copy(node)
        vars(made).update(fields)
        return made

    match node:
        case _ if isinstance(node, DELETABLE):
            yield ast.Pass()
        case ast.Return(value=None):
            yield ast.Pass()
        case ast.BoolOp(values=values):
            for k in range(len(values)):
                rest = values[:k] + values[k + 1 :]
                yield changed(values=rest) if len(rest) > 1 else rest[0]
        case ast.Compare(left=left, ops=ops, comparators=others):
            yield ast.Constant(True)
            for k, op in enumerate(ops):
                if type(op) in BOUNDARIES:
                    yield changed(ops=[*ops[:k], BOUNDARIES[type(op)](), *ops[k + 1 :]])
            if len(ops) > 1:
                yield ast.Compare(left, ops[:-1], others[:-1])
                yield ast.Compare(others[0], ops[1:], others[1:])
        case ast.BinOp(op=op) if type(op) in OPPOSITES:
            yield changed(op=OPPOSITES[type(op)]())
        case ast.UnaryOp(op=ast.Not() | ast.USub(), operand=operand):
            yield operand
        case ast.Call(func=ast.Name(id="abs"), args=[argument]):
            yield argument
        case ast.Call(func=ast.Name(id=name)) if name in CALLS:
            yield changed(func=ast.Name(CALLS[name], ast.Load()))
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield ast.Constant(2 * value or 1)


def _quote(node: ast.AST) -> str:
    text = " ".join(ast.unparse(node).split())
    return text if len(text) <= LONGEST_QUOTE else f"{text[:45]} ... {text[-20:]}"

"""Writing a model's generated source, and preparing it for numba."""

import ast
from collections.abc import Iterable, Mapping


def function_source(signature: str, body: Iterable[str]) -> str:
    return f"def {signature}:\n" + "".join(f"    {line}\n" for line in body)


def module_source(constants: Mapping[str, int], *functions: str) -> str:
    head = "".join(f"{name} = {value}\n" for name, value in constants.items())
    return "\n\n".join([head, *functions])


def hoist(block: list[ast.stmt]) -> None:
    """Turn the definitions within printed formulas into statements, in place, each made once.

    A formula with shared parts prints as ``((_a := …), (_b := …), …)[-1]``, so that it can stand
    anywhere. Equal names have equal definitions.
    """
    result: list[ast.stmt] = []
    lifter = _Lifter(result)
    for statement in block:
        if isinstance(statement, ast.Assign | ast.AugAssign | ast.Return):
            lifter.visit(statement)
        for inner in ("body", "orelse"):
            hoist(getattr(statement, inner, []))
        result.append(statement)
        if any(
            isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store) for n in ast.walk(statement)
        ):
            lifter.defined.clear()
    block[:] = result


class _Lifter(ast.NodeTransformer):
    def __init__(self, statements: list[ast.stmt]) -> None:
        self.defined: set[str] = set()
        self._statements = statements

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if not (
            isinstance(node.value, ast.Tuple) and isinstance(node.value.elts[0], ast.NamedExpr)
        ):
            return self.generic_visit(node)
        *definitions, result = node.value.elts
        for each in definitions:
            if isinstance(each, ast.NamedExpr) and each.target.id not in self.defined:
                self.defined.add(each.target.id)
                self._statements.append(
                    ast.copy_location(ast.Assign([each.target], each.value), each)
                )
        return result

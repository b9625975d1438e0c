"""The OpenAPI document, made from the routes."""

import re
from importlib import metadata

from monitor.web.route import Route, Schema
from monitor.web.shapes import TEXT, having

_JSON = "application/json"


def document(routes: list[Route]) -> Schema:
    paths: dict[str, Schema] = {}
    schemas: dict[str, Schema] = {"Error": having(error=TEXT)}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    token = {"type": "http", "scheme": "bearer", "description": "Needed once tokens are set"}
    return {
        "openapi": "3.1.0",
        "info": {"title": "mortmon", "version": metadata.version("mortality-monitor")},
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"token": token}},
    }


def _operation(route: Route, schemas: dict[str, Schema]) -> Schema:
    in_path = re.findall(r"\{(\w+)\}", route.path)
    failure = {"$ref": "#/components/schemas/Error"}
    operation: Schema = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"[a-z_]{3,}", route.path)]),
        "summary": route.summary,
        "security": [] if route.role == "anyone" else [{"token": [route.role]}],
        "parameters": [
            *({"name": n, "in": "path", "required": True, "schema": TEXT} for n in in_path),
            *(
                {"name": name, "in": "query", "description": meaning, "schema": TEXT}
                for name, meaning in route.query.items()
            ),
        ],
        "responses": {
            str(route.code): {"description": "Done", "content": _content(route.answer)},
            "default": {"description": "Refused, with the cause", "content": _content(failure)},
        },
    }
    if isinstance(route.body, str):
        operation["requestBody"] = {"required": True, "content": _content(route.body)}
    elif route.body:
        schema = route.body.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas |= schema.pop("$defs", {})
        operation["requestBody"] = {"content": _content(schema)}
    return operation


def _content(described: Schema | str) -> Schema:
    return {described: {}} if isinstance(described, str) else {_JSON: {"schema": described}}

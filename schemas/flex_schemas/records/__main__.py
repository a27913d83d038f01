"""Rewrites the `.avsc` files from the record classes."""

import json
from pathlib import Path

from flex_schemas.records._avro import SCHEMA_FILES
from flex_schemas.records._schema import derive_schema

for record_type, name in SCHEMA_FILES.items():
    text = json.dumps(derive_schema(record_type), indent=2, ensure_ascii=False) + "\n"
    (Path(__file__).parent / "avro" / name).write_text(text, encoding="utf-8")

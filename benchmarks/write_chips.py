"""Write the files of devices/chips from the vendors' own calibration documents.

    python benchmarks/write_chips.py FOLDER

FOLDER has the capability documents of amazon-braket/amazon-braket-examples. IBM's calibration comes
with the extra `ibm`.
"""

import json
import sys
from pathlib import Path

from braket.schema_common import BraketSchemaBase
from qiskit_ibm_runtime.fake_provider import FakeKingston

from qsfa_pl.backends.compile.placement import Chip
from qsfa_pl.cloud.vendors.braket import live_chip

BRAKET = "amazon-braket/amazon-braket-examples, commit 9b71ff6, by Amazon, Apache-2.0"
CHIPS = Path(__file__).parents[1] / "devices" / "chips"


def write(name: str, source: str, date: object, chip: Chip) -> None:
    table = {"source": source, "date": str(date)[:10]}
    for key, rows in vars(chip).items():
        table[key] = [[round(value, 6) for value in row] for row in rows]
    (CHIPS / f"{name}.json").write_text(json.dumps(table) + "\n")


def main() -> None:
    for name in ("iqm_garnet", "rigetti_cepheus"):
        document = BraketSchemaBase.parse_raw_schema(Path(sys.argv[1], f"{name}.json").read_text())
        write(name.partition("_")[2], BRAKET, document.service.updatedAt, live_chip(document))
    machine = FakeKingston()
    gates = machine.target
    qubits = [(q, gates["sx"][q,].error, gates["measure"][q,].error) for (q,) in gates["sx"]]
    couplers = [(a, b, gate.error) for (a, b), gate in gates["cz"].items() if a < b]
    chip = Chip(tuple(sorted(qubits)), tuple(sorted(couplers)))
    source = "qiskit-ibm-runtime, by IBM, Apache-2.0"
    write("kingston", source, machine.properties().last_update_date, chip)


if __name__ == "__main__":
    main()

"""HiGHS on its own, with its default settings."""

import time

import numpy as np

from benchmarks.harness.jobs import Record
from benchmarks.harness.measure import peer_record
from benchmarks.programs import Program


def on_program(program: Program, time_limit: float) -> Record:
    import highspy

    file, highs, rows = program.file, highspy.Highs(), program.linear[1:]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(time_limit))
    columns = np.arange(len(file.lower), dtype=np.int32)
    highs.addVars(len(columns), file.lower, file.upper)
    highs.changeColsCost(len(columns), columns, program.sign * program.linear[[0]].toarray()[0])
    highs.changeColsIntegrality(len(columns), columns, file.integer.astype(np.uint8))
    highs.addRows(rows.shape[0], file.row_lower, file.row_upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    began = time.process_time()
    highs.run()
    seconds, solution = time.process_time() - began, highs.getSolution()
    point = {"x": solution.col_value} if solution.value_valid else None
    return peer_record(program.assess, point, highs.getModelStatus().name == "kOptimal", seconds)

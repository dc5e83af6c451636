PRAGMA user_version = 9;
BEGIN TRANSACTION;
CREATE TABLE dependencies (
    dependent INTEGER,
    independent INTEGER,
    axis_num INTEGER
);
INSERT INTO "dependencies" VALUES(2,1,0);
INSERT INTO "dependencies" VALUES(3,1,0);
INSERT INTO "dependencies" VALUES(4,1,0);
INSERT INTO "dependencies" VALUES(5,1,0);
CREATE TABLE experiments (
    exp_id INTEGER PRIMARY KEY,
    name TEXT,
    sample_name TEXT,
    start_time INTEGER,
    end_time INTEGER,
    run_counter INTEGER,
    format_string TEXT
);
INSERT INTO "experiments" VALUES(1,'labdriver','simulated',1.79774957398631358151e+09,NULL,1,'{}-{}-{}');
CREATE TABLE layouts (
    layout_id INTEGER PRIMARY KEY,
    run_id INTEGER,
    parameter TEXT,
    label TEXT,
    unit TEXT,
    inferred_from TEXT,
    FOREIGN KEY(run_id)
    REFERENCES
        runs(run_id)
);
INSERT INTO "layouts" VALUES(1,1,'duration','duration','s','');
INSERT INTO "layouts" VALUES(2,1,'A_x','A.x','','');
INSERT INTO "layouts" VALUES(3,1,'A_x_target','A.x target','','');
INSERT INTO "layouts" VALUES(4,1,'A_y_B_z','A.y*B.z','','');
INSERT INTO "layouts" VALUES(5,1,'A_y_B_z_target','A.y*B.z target','','');
CREATE TABLE "results-1-1" (
                id INTEGER PRIMARY KEY
            , "duration" numeric, "A_x" numeric, "A_x_target" numeric, "A_y_B_z" numeric, "A_y_B_z_target" numeric);
INSERT INTO "results-1-1" VALUES(1,0.001,0.98,9.77134722676161082688e-01,-2.90000000000000035527e-01,-2.12621103704645875165e-01);
INSERT INTO "results-1-1" VALUES(2,0.005,0.49,4.7899830264476089825e-01,-9.09999999999999920063e-01,-8.77815826961121703497e-01);
CREATE TABLE runs (
    run_id INTEGER PRIMARY KEY,
    exp_id INTEGER,
    name TEXT,
    result_table_name TEXT,
    result_counter INTEGER,
    run_timestamp INTEGER,
    completed_timestamp INTEGER,
    is_completed BOOL,
    parameters TEXT, guid TEXT, run_description TEXT, "snapshot" TEXT, captured_run_id, captured_counter, "parent_datasets" TEXT, "labdriver",
    FOREIGN KEY(exp_id)
    REFERENCES
        experiments(exp_id)
);
INSERT INTO "runs" VALUES(1,1,'ions-select','results-1-1',1,1.797749574019733429e+09,NULL,0,'duration,A_x,A_x_target,A_y_B_z,A_y_B_z_target','5b35559e-0000-0000-0000-01a292398964','{"version": 3, "interdependencies": {"paramspecs": [{"name": "duration", "paramtype": "numeric", "label": "duration", "unit": "s", "inferred_from": [], "depends_on": []}, {"name": "A_x", "paramtype": "numeric", "label": "A.x", "unit": "", "inferred_from": [], "depends_on": ["duration"]}, {"name": "A_x_target", "paramtype": "numeric", "label": "A.x target", "unit": "", "inferred_from": [], "depends_on": ["duration"]}, {"name": "A_y_B_z", "paramtype": "numeric", "label": "A.y*B.z", "unit": "", "inferred_from": [], "depends_on": ["duration"]}, {"name": "A_y_B_z_target", "paramtype": "numeric", "label": "A.y*B.z target", "unit": "", "inferred_from": [], "depends_on": ["duration"]}]}, "interdependencies_": {"parameters": {"A_x": {"name": "A_x", "paramtype": "numeric", "label": "A.x", "unit": ""}, "duration": {"name": "duration", "paramtype": "numeric", "label": "duration", "unit": "s"}, "A_x_target": {"name": "A_x_target", "paramtype": "numeric", "label": "A.x target", "unit": ""}, "A_y_B_z": {"name": "A_y_B_z", "paramtype": "numeric", "label": "A.y*B.z", "unit": ""}, "A_y_B_z_target": {"name": "A_y_B_z_target", "paramtype": "numeric", "label": "A.y*B.z target", "unit": ""}}, "dependencies": {"A_x": ["duration"], "A_x_target": ["duration"], "A_y_B_z": ["duration"], "A_y_B_z_target": ["duration"]}, "inferences": {}, "standalones": []}, "shapes": null}','{"station": {"instruments": {"awg": {"functions": {}, "submodules": {}, "parameters": {"sample_rate": {"__class__": "qcodes.parameters.parameter.Parameter", "full_name": "awg_sample_rate", "value": 250000000.0, "raw_value": "2.50000000000000E+08", "ts": "2026-12-20 06:52:53", "instrument": "qcodes.instrument_drivers.tektronix.AWG5208.TektronixAWG5208", "instrument_name": "awg", "label": "Clock sample rate", "validators": ["<qcodes.instrument_drivers.tektronix.AWG70000A.SRValidator object at 0x7f2e3ad840d0>"], "vals": "<qcodes.instrument_drivers.tektronix.AWG70000A.SRValidator object at 0x7f2e3ad840d0>", "name": "sample_rate", "post_delay": 0, "unit": "Sa/s", "inter_delay": 0}}, "__class__": "qcodes.instrument_drivers.tektronix.AWG5208.TektronixAWG5208", "name": "awg", "label": "awg", "read_terminator": "\n", "write_terminator": "\n"}, "detector": {"functions": {}, "submodules": {}, "parameters": {"shots": {"__class__": "qcodes.parameters.parameter.Parameter", "full_name": "detector_shots", "value": 200, "raw_value": 200, "ts": "2026-12-20 06:52:53", "instrument": "labdriver.backends.awg.detector.SimulatedDetector", "instrument_name": "detector", "label": "shots", "validators": [], "name": "shots", "post_delay": 0, "unit": "", "inter_delay": 0}}, "__class__": "labdriver.backends.awg.detector.SimulatedDetector", "name": "detector", "label": "detector"}}, "parameters": {}, "components": {}, "config": null}}',1,1,'[]','{"format": 1, "version": "0.1.0", "simulated": true, "seed": 1, "points": 3, "protocol": {"format": 1, "name": "ions-select", "description": "Keep the coupling between A and B, and remove everything else.", "instrument": {"format": 1, "name": "awg5208-ions", "backend": "tektronix", "description": "Tektronix AWG5208 with an I/Q mixer, for 171Yb+ ions in a field gradient.", "instrument": {"type": "qcodes.instrument_drivers.tektronix.TektronixAWG5208", "address": null, "init": {}, "parameters": {}}, "sample_rate": 250000000.0, "channels": [{"species": "171Yb+", "qubits": [], "rabi_per_volt": 2500000.0, "sideband": "upper", "max_offset": 10000000.0, "max_tones": 8, "delay": 0.0, "mixer": {"gain": 1.0, "phase": 0.0}, "i": 1, "q": 2}], "pulses": {"pi_length": 1e-05, "shape": "hann", "stark_correction": true}, "markers": {"gate_lead": 2e-07, "gate_lag": 1e-07, "readout_length": 1e-06, "gate": {"output": 1, "marker": 1}, "readout": {"output": 2, "marker": 1}}, "trigger": "internal", "repetition_delay": 0.005, "timeout": 10.0, "safety": {"longest_pulse": 0.001, "duty_cycle": 0.9, "shortest_repetition_delay": 0.001, "amplitude": 0.375}, "readout": {"instrument": null, "parameter": "counts", "arm": null, "shots_parameter": null, "reading": "shots", "order": [], "up": 0.0, "down": 1.0, "threshold": null, "timeout": 10.0}, "model": "AWG5208", "output_range": 0.75, "limits": {"sample_rate": 2500000000.0, "amplitude": 1.5, "granularity": 1, "shortest_waveform": 2400, "memory": 2000000000, "steps": 16383, "repeats": 1048576}}, "system": {"qubits": {"A": {"species": "171Yb+", "offset": -3060000.0}, "B": {"species": "171Yb+", "offset": 0.0}, "C": {"species": "171Yb+", "offset": 3060000.0}}, "terms": {"A.z*B.z": -68.2, "B.z*C.z": -68.2, "A.z*C.z": -48.4, "A.z": 15.0}, "model": "zz", "initial": "ground"}, "prepare": {"A": "+x", "B": "+x"}, "duration": 0.005, "steps": [{"task": "select", "cycles": 1, "terms": ["A.z*B.z"], "method": "universal", "threshold": 0.0, "prefer": "intervals", "ignore_local": false, "symmetric": false, "robust": "none"}], "measure": ["A.x", "A.y*B.z"], "sweep": {"duration": [0.001, 0.005, 0.009]}, "shots": 200, "seed": 1, "robust": "none", "sample": {"amplitude_error": 0.0, "detuning": 0.0, "noise": 0.0, "b0_spread": 0.0, "rf_spread": 0.0, "ensemble": 32}}, "schemes": [{"qubits": ["A", "B", "C"], "frames": ["IXXI", "IXXI", "IIXX"], "weights": [0.25, 0.25, 0.25, 0.25], "intervals": 4, "pulse_count": 6, "overhead": 1.0, "construction": "H(4), Sylvester", "certificate": {"model": "zz", "holds": true, "residual": "0", "effects": [{"outcome": "kept", "terms": "couplings", "count": 1, "examples": {"A.z*B.z": 1.0}}, {"outcome": "removed", "terms": "couplings", "count": 2, "examples": {"A.z*C.z": 0.0, "B.z*C.z": 0.0}}, {"outcome": "removed", "terms": "local", "count": 3, "examples": {"A.z": 0.0, "B.z": 0.0, "C.z": 0.0}}], "summary": ["kept: A.z*B.z", "removed: A.z*C.z, B.z*C.z", "removed: all 3 local terms"]}}], "table": {"duration": 0.001, "pulse_count": 9, "pulses": [{"qubit": "A", "role": "prepare", "axis": "y", "phase": 90, "angle": 90, "start": -1e-05, "length": 1e-05}, {"qubit": "B", "role": "prepare", "axis": "y", "phase": 90, "angle": 90, "start": -1e-05, "length": 1e-05}, {"qubit": "A", "role": "scheme", "axis": "x", "phase": 0, "angle": 180, "start": 0.000245, "length": 1e-05}, {"qubit": "B", "role": "scheme", "axis": "x", "phase": 0, "angle": 180, "start": 0.000245, "length": 1e-05}, {"qubit": "C", "role": "scheme", "axis": "x", "phase": 0, "angle": 180, "start": 0.000495, "length": 1e-05}, {"qubit": "A", "role": "scheme", "axis": "x", "phase": 0, "angle": 180, "start": 0.000745, "length": 1e-05}, {"qubit": "B", "role": "scheme", "axis": "x", "phase": 0, "angle": 180, "start": 0.000745, "length": 1e-05}, {"qubit": "C", "role": "scheme", "axis": "x", "phase": 0, "angle": 180, "start": 0.000995, "length": 1e-05}, {"qubit": "A", "role": "readout", "axis": "y", "phase": 270, "angle": 90, "start": 0.001005, "length": 1e-05}]}, "warnings": [], "layout": {"settings": {"duration": "s"}, "swept": ["duration"], "observables": {"A.x": "A_x", "A.y*B.z": "A_y_B_z"}, "arrays": false, "targets": true, "raw_data": false}}');
CREATE INDEX IX_runs_exp_id
                          ON runs (exp_id DESC)
                          ;
CREATE INDEX IX_runs_guid
                        ON runs (guid DESC)
                        ;
CREATE INDEX IX_runs_captured_run_id
                                ON runs (captured_run_id DESC)
                                ;
COMMIT;

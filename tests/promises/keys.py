"""The keys that `--json` promises."""

SUMMARY = """format version somnedge duration_s valid_s missing_s gaps spo2_mean spo2_min t90_s t90_percent dips3 dips4
    odi3 odi4 hypoxic_burden events event_index severity reference trained_on warnings limits rules
    recording.name recording.format recording.channel recording.rate_hz recording.start_date recording.start_time
    recording.is_cut recording.repairs model.name model.data model.credit model.checksums model.answered_s"""
COHORT = """file status error start_date start_time duration_s valid_s spo2_mean spo2_min t90_s t90_percent odi3 odi4
    hypoxic_burden events event_index severity_not_validated reference_event_index model trained_on warnings report
    version"""
METHODS = " ".join(
    f"{span}.{method}.{metric}.{part}"
    for span in ("second", "minute")
    for method in ("model", "always_normal", "fall_3_percent", "rolling_std")
    for metric in ("accuracy", "sensitivity", "specificity")
    for part in ("value", "low", "high")
)
SCREENING = " ".join(
    f"{span}.{metric}.{part}"
    for span in ("night", "minute")
    for metric in ("auroc", "sensitivity", "specificity", "accuracy", "kappa")
    for part in ("value", "low", "high")
)
# A dot leads into an object, or into each object of an array.
JSON_KEYS = {
    "models": "name task trained_on step_s delay_s figures",
    "data list": "name holds megabytes licence credit address checked_by",
    "inspect night.csv": """version file format start_date start_time duration_s rate_hz valid_s channels.number
        channels.label channels.rate_hz channels.unit channels.used_as gaps.start_s gaps.end_s events stages
        annotations is_cut repairs warnings ppg problem""",
    "score night.csv --out out": SUMMARY,
    "score . --out out --jobs 1": COHORT,
    "evaluate somnstream --data SIMULATED": f"""{METHODS} minute.model.auroc.value groups patients events calibration
        oximeters people nights trained_on data_origin warnings""",
    "emulate somnstream --cpu cortex-m4 --input night.csv": """agree models.model models.agree models.inferences
        models.differing models.largest_difference models.changed_decisions""",
    "bench complexity somnnet": "parameters multiplications additions energy_uj layers",
    "bench device somnstream --cpu cortex-m4": """instructions cycles flash_bytes ram_bytes energy_uj chip
        paper_energy_uj layers per_second.cycles per_second.energy_uj per_second.flash_bytes per_second.ram_bytes""",
    "bench battery somnstream --board pico": "board model cell_mah current_ma nights cycles_a_second awake_share parts",
}
# These need a board, a compiler or a data set, so the tests that have one check them.
DEAR_KEYS = {
    "doctor": "version somnedge python system ready needs.purpose needs.name needs.found needs.cure needs.optional",
    "build": """format version board model model_id trained_on backend curve swap_leds flash_bytes ram_bytes sha256
        board_flash_bytes board_ram_bytes""",
    "emulate --board": """agree models.agree board flash_bytes ram_bytes trained_on light duration_s valid_s
        spo2_rms_error events event_index host_event_index""",
    "bench device FILE.elf": "instructions cycles flash_bytes ram_bytes energy_uj chip functions",
    "download": "nights.file nights.valid_s torn_blocks erased",
    "replay": "agree inferences differing",
    "evaluate a stager": """kappa accuracy commonest_stage_accuracy classes recall precision confusion epochs
        epochs_without_answer task model trained_on dataset data_origin people nights notes warnings""",
    "evaluate a screening model": f"""{SCREENING} night.confusion nights_without_answer task model trained_on dataset
        data_origin people nights notes warnings""",
    "evaluate on studies": "challenge.auprc challenge.auroc challenge.chance challenge.by_night second indices",
}


def lacking(command, value):
    return [key for key in (JSON_KEYS | DEAR_KEYS)[command].split() if not _has(value, key.split("."))]


def _has(value, path):
    if isinstance(value, list) and path:
        return bool(value) and all(_has(each, path) for each in value)
    return not path or (isinstance(value, dict) and path[0] in value and _has(value[path[0]], path[1:]))

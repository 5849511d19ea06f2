"""A result as the two files that OpenVINS reads its cameras and its IMU from.

OpenVINS corrects a reading as ω = R_IMUtoGYROᵀ Tw⁻¹ (reading − bias), and likewise the force with Ta. In its
model `kalibr`, Tw and Ta are lower triangular and R_IMUtoACC is the identity. Our accelerometer's matrix is
upper triangular, so the IMU's frame in these files is turned by the small rotation that makes it lower.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.errors import InputError
from autocalib.exchange.exporting import kalibr_chain
from autocalib.files.text import write_text
from autocalib.geometry import Array, invert, transform
from autocalib.measurements.imu.accelerometer import Accelerometer
from autocalib.measurements.imu.gyroscope import Gyroscope
from autocalib.model.priors import IMU_NOISE
from autocalib.result import Result

_USUAL_RATE = 200.0  # Hz


def export_openvins(
    result: Result, folder: Path, cameras: Sequence[str] = (), imu: str | None = None
) -> list[str]:
    """Write kalibr_imucam_chain.yaml and kalibr_imu_chain.yaml into a folder."""
    chain, imu, notes = kalibr_chain(result, cameras, imu)
    if imu is None:
        raise InputError("the result", "has no IMU that is fixed to the cameras", "Export another format.")
    rig, values, still = result.rig, result.values, np.zeros((1, 3))
    accelerometer = Accelerometer(rig, imu)
    Ta, R_exported_imu = _lower_times_rotation(accelerometer.read(values, still)[1] * accelerometer.unit)
    Tw, R_gyro_exported = _lower_times_rotation(Gyroscope(rig, imu).read(values, still)[1] @ R_exported_imu.T)
    for key, entry in chain.items():
        if entry["camera_model"] != "pinhole":
            problem = f"{key} is a {entry['camera_model']} camera, which OpenVINS lacks"
            raise InputError("the result", problem, "Calibrate it with 'model: equidistant' or 'plumb_bob'.")
        entry["T_imu_cam"] = transform(R_exported_imu, np.zeros(3)) @ invert(entry.pop("T_cam_imu"))
        entry.pop("T_cn_cnm1", None)
        if entry.pop("line_delay", None):
            notes.append(f"{key}: OpenVINS has no rolling shutter; the time shift is the middle row's.")
    noise = dict(zip(IMU_NOISE, values[rig.parameters.columns(imu, list(IMU_NOISE))].tolist(), strict=True))
    inertial = {
        "T_i_b": np.eye(4),
        **noise,
        "rostopic": "/" + (result.config.imus[imu].topic or imu).lstrip("/"),
        "time_offset": 0.0,
        "update_rate": float(result.provenance.get("imu_rates", {}).get(imu, _USUAL_RATE)),
        "model": "kalibr",
        "Tw": Tw,
        "R_IMUtoGYRO": R_gyro_exported,
        "Ta": Ta,
        "R_IMUtoACC": np.eye(3),
        "Tg": np.zeros((3, 3)),
    }
    if any(f"{imu}.{key}" not in result.parameters for key in IMU_NOISE):
        notes.append(f"The noise and rate of '{imu}' were not measured: check them against its data sheet.")
    write_text(folder / "kalibr_imucam_chain.yaml", _opencv_yaml(chain))
    write_text(folder / "kalibr_imu_chain.yaml", _opencv_yaml({"imu0": inertial}))
    return notes


def _lower_times_rotation(M: Array) -> tuple[Array, Array]:
    """Return L and R with M = L R, where L is lower triangular with a positive diagonal."""
    L = np.linalg.cholesky(M @ M.T)
    return L, np.linalg.solve(L, M)


def _opencv_yaml(sections: Mapping[str, Mapping[str, Any]]) -> str:
    """OpenCV's parser needs its own first line, and a matrix's rows indented below their key."""
    lines = ["%YAML:1.0"]
    for name, entry in sections.items():
        lines += ["", f"{name}:"]
        for key, value in entry.items():
            plain = np.asarray(value).tolist()
            if np.ndim(value) == 2:
                lines += [f"  {key}:", *(f"    - {_text(row)}" for row in plain)]
            else:
                lines.append(f"  {key}: {_text(plain)}")
    return "\n".join(lines) + "\n"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return np.format_float_positional(value, trim="0") if isinstance(value, float) else str(value)

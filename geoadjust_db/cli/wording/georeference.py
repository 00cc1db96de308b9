"""The fit of a sheet or photo in words."""

import shlex
from collections.abc import Iterator

from geoadjust_db.cli.wording import edits
from geoadjust_db.cli.wording.layout import by_layer, table
from geoadjust_db.results.tools import PassPoint, Rectifier, RectifierPlane, SheetFit


def sheet_fit(fit: SheetFit) -> str:
    used = sum(point.used for point in fit.pass_points)
    quality = "exact" if fit.sigma is None else f"standard deviation {fit.sigma:.3f} m"
    lines = [f"{fit.model.capitalize()} fit to {used} pass points: {quality}."]
    lines += table(
        ["Point", "Residual east", "Residual north", ""],
        [_residuals(point, point.point in fit.suspects) for point in fit.pass_points],
    )
    if fit.suspects:
        options = " ".join(f"--exclude {shlex.quote(name)}" for name in fit.suspects)
        lines.append(f"\nCorrect a suspect, or leave it out: {options}")
    if fit.predicted_error is not None:
        lines.append(f"\nPredicted error over the sheet: up to {fit.predicted_error:.3f} m.")
    lines.append("\nMatrix from (x, y, 1) to the map:")
    lines += ["".join(f"{element:22.14g}" for element in row) for row in fit.matrix]
    if fit.horizon is None:
        lines.append("It is affine, and has no horizon.")
    lines += table(
        ["Side", "Length", "Shrinkage"],
        [
            [f"{one.start} to {one.end}", f"{one.length:.2f} m", f"{one.shrinkage_percent:z.2f} %"]
            for one in fit.sides
        ],
    )
    if fit.rectifier:
        lines += _rectifier(fit.rectifier)
    lines += _applied(fit)
    if fit.notes:
        lines += ["", *fit.notes]
    return "\n".join(lines)


def _residuals(point: PassPoint, suspect: bool) -> list[str | None]:
    if point.residual_east is None:
        return [point.point, None, None, "not used, beyond the horizon"]
    remark = "suspect" if suspect else None if point.used else "not used"
    return [point.point, f"{point.residual_east:+z.3f}", f"{point.residual_north:+z.3f}", remark]


def _rectifier(rectifier: Rectifier) -> list[str]:
    photo, plan = _settings(rectifier.photo), _settings(rectifier.map)
    return table(
        [f"Rectifier, focal length {rectifier.focal_length:g}", "Photo", "Map"],
        [[name, photo[name], plan[name]] for name in photo],
    )


def _settings(plane: RectifierPlane) -> dict[str, str]:
    return {
        "Swing": _angle(plane.swing_degrees),
        "Horizon distance": f"{plane.horizon_distance:z.3f}",
        "Offset": f"{plane.offset:z.3f}",
        "Centre distance": f"{plane.centre_distance:z.3f}",
        "Tilt": _angle(plane.tilt_degrees),
        "Distance from the lens": f"{plane.lens_distance:.3f}",
        "Point on the optical axis": ", ".join(f"{one:z.3f}" for one in plane.axis_point),
    }


def _angle(degrees: float) -> str:
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    sign = "-" if degrees < 0 and (minutes or seconds) else ""
    return f"{sign}{minutes // 60}°{minutes % 60:02}'{seconds:02}\""


def _applied(fit: SheetFit) -> Iterator[str]:
    files = ", ".join(fit.files)
    if fit.imported:
        yield f"\n{edits.edit(fit.imported)}"
    elif fit.image:
        size = f"{fit.image.width:,} × {fit.image.height:,}"
        yield f"\nWrote {files}: {size} pixels of {fit.image.resolution:g} m."
    elif fit.features:
        yield f"\nWrote {files}. Features: {by_layer(fit.features)}"
    elif fit.points and files:
        yield f"\nWrote {files}. Points: {len(fit.points):,}"
    elif fit.points:
        rows = [[one.point, f"{one.east:z.3f}", f"{one.north:z.3f}"] for one in fit.points]
        yield from table(["Point", "East", "North"], rows)

"""Solution files, and allocations that other tools wrote."""

from typing import Any, cast, get_args

import numpy as np

from eh_cvx.io import compact, variant_fields
from eh_cvx.io.documents import (
    check_keys,
    read_fields,
    scalar,
    take_header,
    with_axes,
    write_document,
)
from eh_cvx.io.files import File, naming
from eh_cvx.io.instances import (
    FILE_KEYS,
    SOLUTION_FORMAT,
    SOLUTION_TEXTS,
    SOLUTION_VERSION,
    instance_from,
    instance_keys,
    is_solution,
    require_savable,
    stored_fields,
)
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.gains import fits_dense
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import ALLOCATION_AXES, BY_EPOCH, OPTIONAL, Allocation
from eh_cvx.results.score import score, score_fields, score_of
from eh_cvx.results.solution import Iteration, Solution, Status, Timings

_OF_QUEUES = ("queue_weights", "deadline_prices")
_NUMBERS = ("energy_efficiency", "upper_bound", "worst_violation")
_RESULT_KEYS = (
    *SOLUTION_TEXTS,
    *_NUMBERS,
    "user_bits",
    *(key for key in Multipliers._fields if key not in _OF_QUEUES),
    "history",
    "timings_s",
    "gap_history",
)
_WIDER_KEYS = ("value", "bound", "traffic_prices", "variant", "fair_weights", *_OF_QUEUES)
_SOLUTION_KEYS = (
    *FILE_KEYS,
    *ALLOCATION_AXES,
    *compact.COMPONENT_KEYS,
    *compact.LIST_KEYS,
    *_RESULT_KEYS,
    *_WIDER_KEYS,
    *variant_fields.KEYS,
)
_KNOWN = (*_SOLUTION_KEYS, "user")


def save_solution(solution: Solution, path: File) -> None:
    """Write a solution together with its instance."""
    require_savable(solution.instance, path, 2)
    stored = stored_fields(solution.instance)
    values: dict[str, Any] = {"format": SOLUTION_FORMAT, "version": stored["version"]}
    values |= {key: getattr(solution, key) for key in (*SOLUTION_TEXTS, *_NUMBERS, "user_bits")}
    values |= {k: price for k, price in solution.multipliers._asdict().items() if price is not None}
    values |= stored
    if fits_dense(solution.instance.shape):
        values |= {key: getattr(solution.allocation, key) for key in ("share", "power_w")}
    else:
        values |= compact.link_fields(solution.instance, solution.allocation)
    values |= {key: getattr(solution.allocation, key) for key in BY_EPOCH}
    values["history"] = np.array(solution.history).reshape(-1, 3)
    values["gap_history"] = np.array(solution.gap_history).reshape(-1, 2)
    values["timings_s"] = np.array(solution.timings)
    if not score_of(solution).is_in_bits_per_joule:
        values |= {"value": solution.value, "bound": solution.bound}
    if solution.traffic_prices is not None:
        values["traffic_prices"] = solution.traffic_prices
    if solution.fair_weights is not None:
        values["fair_weights"] = solution.fair_weights
    if solution.variant:
        values |= variant_fields.fields_of(solution) | {"variant": solution.variant}
    write_document(values, path)


def load_solution(path: File) -> Solution:
    """Read what `Solution.save` wrote. Its figures are the stored ones: `verify` checks them."""
    values = read_fields(path, "power_w", _KNOWN)
    with naming(path):
        take_header(values, SOLUTION_FORMAT, SOLUTION_VERSION)
        dense = [key for key in ALLOCATION_AXES if key in values or key not in OPTIONAL]
        links = compact.link_keys(values) or dense
        check_keys(values, _SOLUTION_KEYS, (*links, *_RESULT_KEYS))
        instance = instance_from(instance_keys(values))
        epochs, _, users = instance.shape

        def numbers(key: str, *shape: int) -> Floats:
            try:
                found = np.array(values[key], dtype=float).reshape(shape)
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"{key} must hold numbers, shaped {shape}: save the solution again"
                ) from None
            return np.where(np.isnan(found), np.inf, found)  # JSON stores infinity as null

        solver, status, message = (str(scalar(values[key])) for key in SOLUTION_TEXTS)
        if status not in get_args(Status):
            raise unknown_name("status", status, get_args(Status))
        efficiency, bound, violation = (float(numbers(key)) for key in _NUMBERS)
        multipliers = Multipliers(
            float(numbers("q")),
            numbers("battery_price", epochs),
            numbers("water_level_w", epochs),
            float(numbers("rate_price")),
            numbers("user_rate_prices", users),
            *(numbers(key, epochs, users) if key in values else None for key in _OF_QUEUES),
        )
        if compact.link_keys(values):
            allocation = compact.allocation_from(values, instance)
        else:
            allocation = _allocation_from({key: values[key] for key in dense}, instance)
        user_bits, bits = numbers("user_bits", users), None
        if variant_fields.BITS in values:
            bits = numbers(variant_fields.BITS, epochs, users)
            if np.isinf(bits).all():  # they were withheld
                bits, user_bits, efficiency = np.nan * bits, np.nan * user_bits, np.nan
        value, of_utility = efficiency, variant_fields.SCALE in values
        if instance.objective != "efficiency" or of_utility:
            value, bound = float(numbers("value")), float(numbers("bound"))
        found = score(instance, allocation, user_bits, bound)
        found = found._replace(value=value, added_j=variant_fields.costs_from(values))
        if of_utility:  # whose infinity, stored as null, is the negative one
            value = -value if value == np.inf else value
            scale = float(numbers(variant_fields.SCALE))
            found = found._replace(value=value, least_scale=scale, of_utility=True)
        return Solution(
            instance=instance,
            allocation=allocation,
            solver=solver,
            status=cast(Status, status),
            message=message,
            **score_fields(found, efficiency),
            traffic_prices=numbers("traffic_prices", epochs)
            if "traffic_prices" in values
            else None,
            fair_weights=numbers("fair_weights", users) if "fair_weights" in values else None,
            variant=str(scalar(values.get("variant", ""))),
            _duals=variant_fields.duals_from(values),
            worst_violation=violation,
            user_bits=user_bits,
            _bits=bits,
            multipliers=multipliers,
            history=tuple(map(Iteration._make, numbers("history", -1, 3).tolist())),
            timings=Timings(*numbers("timings_s", 3).tolist()),
            gap_history=tuple((int(n), gap) for n, gap in numbers("gap_history", -1, 2).tolist()),
        )


def variant_in(path: File) -> str:
    """The name of the variant that a file's allocation answers, if any."""
    return str(scalar(read_fields(path, "power_w", _KNOWN).get("variant", "")))


def load_allocation(path: File, instance: Instance) -> Allocation:
    """Read an allocation for `instance` from a saved solution or another tool's file.

    The file holds `share` and `power_w`, (epochs, subcarriers, users), or else `user` and
    `power_w`, (epochs, subcarriers). The draws and `awake` are optional.
    """
    values = read_fields(path, "power_w", _KNOWN)
    with naming(path):
        header = (
            (SOLUTION_FORMAT, SOLUTION_VERSION) if is_solution(values) else ("eh-cvx-allocation", 4)
        )
        take_header(values, *header)
        own = (*ALLOCATION_AXES, "user", "first_user")
        check_keys(
            values, (*own, *_SOLUTION_KEYS), [] if compact.link_keys(values) else ["power_w"]
        )
        if compact.link_keys(values):
            return compact.allocation_from(values, instance_from(instance_keys(values)))
        if "user" in values and "first_user" not in values:
            values["first_user"] = int(str(path).lower().endswith(".mat"))
        return _allocation_from({key: values[key] for key in own if key in values}, instance)


def _allocation_from(values: dict[str, Any], instance: Instance) -> Allocation:
    draws = {key: with_axes(values[key], 1) for key in BY_EPOCH if key in values}
    if ("user" in values) == ("share" in values):
        raise InputError(
            "give either share (epochs, subcarriers, users) or user (epochs, subcarriers)"
        )
    if "user" in values:
        user, power_w = (with_axes(values[key], 2) for key in ("user", "power_w"))
        if instance.shape[0] == 1:  # a row or a column
            user, power_w = ([with_axes(values[key], 1)] for key in ("user", "power_w"))
        return Allocation.from_users(
            instance, user, power_w, first_user=scalar(values["first_user"]), **draws
        )
    share, power_w = (with_axes(values[key], 3) for key in ("share", "power_w"))
    return Allocation.from_powers(instance, share, power_w, **draws)

"""Formulas built by hand, run by the eager engine alone and in a pack, against NumPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, softmax

from tests.support.formulas import Builder
from tests.support.solving import problem
from vrdist.compiler import schedule
from vrdist.compiler.formula import NUMBER, NeedsPython, Op, Shape
from vrdist.engines.choice import DERIVED
from vrdist.engines.derived import eager
from vrdist.engines.estimator import Draws, Estimator
from vrdist.engines.interface import Stretch
from vrdist.simd.memory import Constant, FlatFloats, aligned, empty
from vrdist.simd.rows import make_rows

N, D, WIDTH = 12, 7, 4
SAMPLES = np.array([3, 5, 5, 0, 11, 3, 3, 8, 1, 5, 2, 2], np.int32)
WEIGHTS = np.linspace(0.5, 1.5, N)
LOGISTIC = problem(n=N, d=D, density=0.5, holes=False)


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=(*shape, WIDTH))


def stretch_of(built, lanes=slice(None), instance=LOGISTIC, batch=1, steps=1):
    width, outputs = len(range(WIDTH)[lanes]), instance.outputs
    draws = Draws(
        *(SAMPLES[: steps * batch], Constant(1) if batch == 1 else batch),
        *(WEIGHTS.view(FlatFloats), Constant(True)),
        *(np.zeros((1, outputs, 1)), np.zeros(width), Constant(False)),
        empty(batch, outputs, width),
    )
    snapshot = (aligned(random(length, outputs)[..., lanes]) for length in (N, D))
    rows = make_rows(instance.X, instance.y, instance.loss.compiled)
    return Stretch(rows, Estimator(draws, *snapshot), built.traced(lanes), 1, np.ones(width))


def run(built, **options):
    """Return a pack's results, having checked that each lane has the same bits alone."""

    def results(lanes):
        stretch = stretch_of(built, lanes, **options)
        return eager.run(stretch).written | {"snapshot": stretch.v.table}

    packed = results(slice(None))
    for lane in range(WIDTH):
        for name, value in results(slice(lane, lane + 1)).items():
            np.testing.assert_array_equal(value[..., 0], packed[name][..., lane], err_msg=name)
    return packed


def assert_close(found, lane, **expected):
    for name, value in expected.items():
        ours = found[name][..., lane].reshape(np.shape(value))
        np.testing.assert_allclose(ours, value, rtol=1e-12, atol=1e-14, err_msg=name)


def slopes_at(instance, rows, x):
    A, y = sparse.csr_array(instance.X).toarray()[rows], instance.y[rows]
    if instance.outputs > 1:
        return (softmax(np.c_[A @ x, 0 * y], axis=1) - np.eye(3)[y.astype(int)])[:, :-1]
    return -y[:, None] * expit(-y[:, None] * (A @ x))


@pytest.mark.parametrize(
    ("instance", "batch", "steps"),
    [(LOGISTIC, 1, 12), (problem("multinomial", N, D, 0.5, True, False), D, 1)],
    ids=["one sparse row", "as many dense rows as columns, in three classes"],
)
def test_a_table_of_slopes(instance, batch, steps):
    outputs, f = instance.outputs, Builder(D)
    x, table = f.input(random(D, outputs)), f.input(random(N, outputs), in_place=True)
    rows = f.record(f.vector(batch), Op.ROWS)
    old = f.take(table, rows)
    y = f.apply(Op.SUBTRACT, x, f.record(x.form, Op.COMBINE, old))  # before any margins
    margins = f.record(Shape(per_class=outputs > 1), Op.MARGINS, y)
    new = f.put(table, rows, f.record(old.form, Op.SLOPES, margins))
    change = f.record(x.form, Op.COMBINE, f.apply(Op.SUBTRACT, f.take(new, rows), old))
    f.write(table=(table, new), x=(x, f.apply(Op.SUBTRACT, y, change)))
    found = run(f, instance=instance, batch=batch, steps=steps)
    A = sparse.csr_array(instance.X).toarray() * WEIGHTS[:, None] / batch
    for lane in range(WIDTH):
        x, table = random(D, outputs)[..., lane], random(N, outputs)[..., lane]
        for rows in SAMPLES[: steps * batch].reshape(steps, batch):
            old = table[rows]
            y = x - A[rows].T @ old
            table[rows] = slopes_at(instance, rows, y)
            x = y - A[rows].T @ (table[rows] - old)
        assert_close(found, lane, x=x, table=table)
    stretch = stretch_of(f, instance=instance, batch=batch, steps=steps)
    assert eager.run(stretch).written["table"] is stretch.step.inputs[1]


def test_entries_are_read_before_any_is_written():
    f, picks = Builder(D), np.array([[6, 0, 2, 2], [6, 1, np.nan, 2], [-3, 1, 1e30, 5]])
    noise = random(5, 1)[..., :1]
    x, z, table = f.input(random(D, 1)), f.input(random(D, 1, seed=1)), f.input(random(N * D, 1))
    index, position = f.input(picks[:, None]), f.record(x.form, Op.POSITION)
    row = f.take(f.record(f.vector(1), Op.ROWS), f.constant(0))
    own_row, first = f.apply(Op.ADD, f.apply(Op.MULTIPLY, row, D), position), f.take(index, row)
    draw = f.take(f.input(noise), f.record(NUMBER, Op.TURN))
    backwards = f.take(x, f.apply(Op.SUBTRACT, D - 1, position))
    shifted = f.take(z, f.apply(Op.ADD, position, f.apply(Op.FLOOR, draw)))
    moved = f.apply(Op.ADD, f.apply(Op.ADD, backwards, z), f.take(table, own_row))
    changed = f.put(z, index, f.take(x, index), f.apply(Op.GREATER, f.take(x, first), 0))
    f.write(
        x=(x, f.put(moved, first, draw)),
        z=(z, f.put(changed, f.constant(1), f.take(shifted, f.constant(0)))),
        table=(table, f.put(table, own_row, x)),
    )
    assert [len(puts) for puts in schedule.puts_in_place(f.traced().formula)] == [1, 2]
    found = run(f, steps=5)
    for lane in range(WIDTH):
        x, z = random(D, 1)[:, 0, lane], random(D, 1, seed=1)[:, 0, lane]
        table = random(N * D, 1)[..., lane].reshape(N, D)
        index = np.nan_to_num(picks[:, lane]).clip(0, D - 1).astype(int)
        for row, draw in zip(SAMPLES, noise.ravel(), strict=False):
            first, moved = index[min(row, 2)], x[::-1] + z + table[row]
            moved[first], kept = draw, z[max(int(draw // 1), 0)]
            if x[first] > 0:
                z[index] = x[index]
            z[1], table[row], x = kept, x, moved
        assert_close(found, lane, x=x, z=z, table=table)


@pytest.mark.parametrize(("length", "count"), [(300, 3), (300, 40), (300, 299), (37, 36), (5, 1)])
def test_ranks_are_those_of_a_stable_sort(length, count):
    values = np.round(3 * random(length, 1))
    values[1::9, 0, 1], values[::4, 0, 1], values[:, 0, 2] = np.inf, np.nan, np.nan
    f = Builder(D)
    x = f.input(values)
    f.write(
        smallest=f.record(f.vector(count), Op.RANKS, x),
        largest=f.record(f.vector(count), Op.RANKS, x, value=1),
    )
    found, order = run(f), np.argsort(values, axis=0, kind="stable")
    np.testing.assert_array_equal(found["smallest"], order[:count])
    np.testing.assert_array_equal(found["largest"], order[::-1][:count])


def test_no_kernel_indexes_an_empty_vector():
    f = Builder(D)
    f.write(found=f.take(f.input(random(0, 1)), f.input(random(D, 1))))
    with pytest.raises(NeedsPython, match="empty"):
        eager.run(stretch_of(f, slice(1)))


def with_snapshots(is_first):
    f = Builder(D)
    x, period = f.input(random(D, 1, seed=2)), f.input(np.array([1.0, 2, 3, 50]))
    due = f.apply(Op.EQUAL, f.apply(Op.REMAINDER, f.record(NUMBER, Op.STEP_NUMBER), period), 0)
    estimate = f.record(x.form, Op.ESTIMATE, f.record(NUMBER, Op.MARGINS, x))
    f.write(x=(x, f.apply(Op.SUBTRACT, x, estimate)))
    snapshot = f.record(x.form, Op.FULL_GRADIENT, f.apply(Op.MULTIPLY, x, 0.5), due)
    f.options = {"snapshots": (snapshot.node,), "snapshots_first": is_first}
    return f


@pytest.mark.parametrize("is_first", [False, True])
def test_each_lane_takes_its_own_snapshots(is_first):
    found, A = run(with_snapshots(is_first), steps=7), LOGISTIC.X.toarray()
    for lane, period in enumerate([1, 2, 3, 50]):
        x, snapshot = random(D, 1, seed=2)[..., lane], [random(k, 1)[..., lane] for k in (N, D)]
        for k, i in enumerate(SAMPLES[:7], 1):
            before, slopes = snapshot, slopes_at(LOGISTIC, slice(None), x / 2)
            snapshot = snapshot if k % period else (slopes, A.T @ slopes / N)
            table, gradient = snapshot if is_first else before
            x = x - gradient - WEIGHTS[i] * A[[i]].T @ (slopes_at(LOGISTIC, [i], x) - table[i])
        assert_close(found, lane, x=x, snapshot=snapshot[0])


def test_the_other_engines_decline_a_linear_step_that_takes_snapshots():
    f = with_snapshots(False)
    assert [engine for engine in DERIVED if engine.offer(stretch_of(f))] == [eager.ENGINE]
    f.options = {}
    with np.errstate(all="ignore"):
        assert any(engine.offer(stretch_of(f)) for engine in DERIVED[:-1])


def test_the_slope_at_a_prox_and_a_full_gradient():
    f, sizes = Builder(D), np.array([0.0, 0.3, 2, 50])
    z, t = f.input(random(D, 1)), f.input(sizes)
    slope = f.record(f.vector(1), Op.IMPLICIT_SLOPES, f.record(NUMBER, Op.MARGINS, z), t)
    x = f.apply(Op.SUBTRACT, z, f.apply(Op.MULTIPLY, t, f.record(z.form, Op.COMBINE, slope)))
    f.write(x=x, gradient=f.record(z.form, Op.FULL_GRADIENT, x, f.constant(1)))
    found, A, i = run(f), LOGISTIC.X.toarray(), SAMPLES[0]
    for lane, t in enumerate(sizes):
        slopes = slopes_at(LOGISTIC, slice(None), found["x"][..., lane])
        stationary = random(D, 1)[:, 0, lane] - t * WEIGHTS[i] * slopes[i] * A[i]
        assert_close(found, lane, x=stationary, gradient=A.T @ slopes / N)


def test_whole_numbers_stay_whole():
    f, whole = Builder(D), np.arange(1, 1 + 5 * WIDTH).reshape(5, 1, WIDTH)
    signed, top = (whole - 9) * (2**40 + 12345), 49.0 + 10 * np.arange(WIDTH)
    k, bits, unit = f.input(1.0 * whole), f.input(1.0 * signed), f.input(top)
    f.write(
        both=f.apply(Op.BITWISE_AND, bits, -6),
        either=f.apply(Op.BITWISE_OR, bits, k),
        one=f.apply(Op.BITWISE_XOR, bits, f.apply(Op.NEGATIVE, k)),
        fives=f.apply(Op.WHOLE_POWER, -5, k),
        twos=f.apply(Op.FLOOR, f.apply(Op.LOG2, f.apply(Op.POWER, 2, k))),
        tens=f.apply(Op.FLOOR, f.apply(Op.LOG10, f.apply(Op.POWER, 10, k))),
        level=f.apply(Op.FLOOR, f.apply(Op.DIVIDE, f.apply(Op.MULTIPLY, k, unit), unit)),
        sign=f.apply(Op.SIGN, f.apply(Op.SUBTRACT, f.apply(Op.MULTIPLY, k, 0.1), 1)),
    )
    found = run(f)
    expected = {"both": signed & -6, "either": signed | whole, "one": signed ^ -whole}
    expected |= {"fives": (-5) ** whole, "sign": np.sign(whole * 0.1 - 1)}
    for name, value in (expected | dict.fromkeys(["twos", "tens", "level"], whole)).items():
        np.testing.assert_array_equal(found[name], value, err_msg=name)

"""Structural models in their textbook coordinates, written out apart from the library."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

import stsmc as sts
from stsmc.components.assembly import name_components

from dense import block_diagonal, gls


def rotation(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def variances(params, name, spec, n, season, lead):
    """The variance at each step; `season` is that of step 0, counted from 0."""
    if not isinstance(spec, sts.Periodic):
        return np.full(n, params[name])
    seasons = (np.arange(n) + season + lead) % spec.period + 1
    return np.array([params[f"{name}[{s}]" if s in spec.distinct else name] for s in seasons])


def stationary(T, noise, params, name, spec, season):
    P = solve_discrete_lyapunov(T, noise) * 0
    for q in variances(params, name, spec, 2400, season, 1 - 2400):
        P = T @ P @ T.T + q * noise
    return P


def seasonal_block(c, name, params, n, season):
    s = c.period
    if c.form == "dummy":
        T = np.vstack([-np.ones(s - 1), np.eye(s - 1)[:-1]])
        return np.eye(s - 1)[0], T, np.diag(np.eye(s - 1)[0]), np.eye(s - 1)
    if c.form == "trigonometric":
        listed = isinstance(c.harmonics, tuple)
        harmonics = c.harmonics if listed else range(1, (c.harmonics or int(s // 2)) + 1)
        turns = [-np.eye(1) if 2 * j == s else rotation(2 * np.pi * j / s) for j in harmonics]
        Z = np.concatenate([np.eye(len(turn))[0] for turn in turns])
        return Z, block_diagonal(turns), np.eye(len(Z)), np.eye(len(Z))
    d = variances(params, name, c.variance, s, season, 0)
    V = np.diag(d) - np.outer(d, d) / d.sum() if d.any() else np.zeros((s, s))
    return (np.eye(s)[np.arange(n) % s], np.eye(s), V, np.linalg.eigh(np.eye(s) - 1 / s)[1][:, 1:])


def block(c, name, params, n, exog, season):
    """Z by step, T, Q by step, P1 and A."""
    A = None
    if isinstance(c, sts.Level):
        Z, T, noise, A = np.ones(1), np.eye(1), np.eye(1), np.eye(1)
    elif isinstance(c, sts.Slope):
        Z, T, noise = np.zeros(1), np.eye(1) * params.get(f"{name}.damping", 1), np.eye(1)
        A = np.eye(1) if c.damping == 1 else None
    elif isinstance(c, sts.Seasonal):
        Z, T, noise, A = seasonal_block(c, name, params, n, season)
    elif isinstance(c, sts.Cycle):
        T = params[f"{name}.damping"] * rotation(2 * np.pi / params[f"{name}.period"])
        Z, noise, A = np.eye(2)[0], np.eye(2), np.eye(2) if c.damping == 1 else None
    elif isinstance(c, sts.ARMA):
        # Hamilton's form: the moving average is in Z.
        size = max(c.p, c.q + 1)
        T, Z = np.eye(size, k=-1), np.eye(size)[0]
        T[0, : c.p] = [params[f"{name}.ar{j + 1}"] for j in range(c.p)]
        Z[1 : c.q + 1] = [params[f"{name}.ma{j + 1}"] for j in range(c.q)]
        noise = np.diag(np.eye(size)[0])
    elif isinstance(c, sts.Regression):
        Z, T = np.column_stack([exog[column] for column in c.columns]), np.eye(len(c.columns))
        by_column = [
            variances(params, f"{name}.{column}", spec, n, season, 1) if spec != 0 else np.zeros(n)
            for column, spec in zip(c.columns, c.variances)
        ]
        return Z, T, np.column_stack(by_column)[:, None] * T, 0 * T, T
    else:
        t = np.arange(n) - c.at
        Z = {"step": t >= 0, "pulse": t == 0, "slope": np.maximum(t + 1, 0)}[c.kind][:, None]
        return 1.0 * Z, np.eye(1), np.zeros((n, 1, 1)), np.zeros((1, 1)), np.eye(1)
    q = np.ones(n)
    if getattr(c, "form", None) != "harrison-stevens":
        q = variances(params, name, c.variance, n, season, 1)
    P1 = 0 * T if A is not None else stationary(T, noise, params, name, c.variance, season)
    A = np.zeros((len(T), 0)) if A is None else A
    return np.broadcast_to(Z, (n, len(T))), T, q[:, None, None] * noise, P1, A


def matrices(model, params, n, exog=None, season=0):
    """The arguments of `dense.gls`, and the states of each component."""
    H, blocks, states, m = np.zeros(n), [], {}, 0
    for name, c in name_components(model.components).items():
        if isinstance(c, sts.Irregular):
            H = variances(params, name, c.variance, n, season, 0)
            H = H + (0 if c.known is None else np.asarray(exog[c.known]))
        else:
            blocks.append(block(c, name, params, n, exog, season))
            states[name] = slice(m, m := m + len(blocks[-1][1]))
    Zs, Ts, Qs, Ps, As = zip(*blocks)
    T, A, column = block_diagonal(Ts), np.zeros((m, sum(a.shape[1] for a in As))), 0
    if "slope" in states:
        T[states["level"], states["slope"]] = 1
    for at, a in zip(states.values(), As):
        A[at, column : (column := column + a.shape[1])] = a
    Q = np.array([block_diagonal(step) for step in zip(*Qs)])
    system = {"Z": np.hstack(Zs)[:, None], "H": H[:, None, None], "T": T, "Q": Q}
    return system | {"P1": block_diagonal(Ps), "A": A}, states


def reference(model, y, params, exog=None, season=0, digits=None):
    """Dense GLS, with each component's smoothed mean and standard error."""
    system, states = matrices(model, params, len(y), exog, season)
    out = gls(np.asarray(y), **system, digits=digits)
    out.components, out.components_se, out.states = {}, {}, states
    for name, at in states.items():
        z = system["Z"][:, 0, at] if name != "slope" else np.ones((len(y), 1))
        out.components[name] = np.einsum("ti,ti->t", z, out.state[:, at])
        variance = np.einsum("ti,tij,tj->t", z, out.state_cov[:, at, at], z)
        out.components_se[name] = np.sqrt(np.maximum(variance, 0))
    return out

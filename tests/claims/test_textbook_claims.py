"""Right formulas as papers and textbooks write them: the functional, the kind of claim, the claim and its law."""

import pytest

import theorycheck as tc
from theorycheck.claims.algebra import proof_of
from theorycheck.claims.question import Question

STANDARD = "U = (X - mean(X))/sd(X); "
BOTH = STANDARD + "W = (Y - mean(Y))/sd(Y); "
ARMS = "p = P(D == 1); a = mean(Y, given=D == 1); b = mean(Y, given=D == 0); "
RISKS = "a = P(Y == 1, given=D == 1); b = P(Y == 1, given=D != 1); p = P(D == 1); "
LINE = "X ~ any(); e ~ any(mean=0, sd=sigma); Y = a + b*X + e"
CENTRAL = "m(k) = E((X - mean(X))^k); "

GENERAL = [
    ("mean(X)", "variance", "E(X^2) - E(X)^2"),
    ("var(X)", "variance", "E((X - mean(X))^4) - sd(X)^4"),
    ("var(X)", "variance", "var(X)^2*(kurtosis(X) + 2)"),
    ("sd(X)", "variance", "(central_moment(X, 4) - var(X)^2)/(4*var(X))"),
    ("log(sd(X))", "influence", STANDARD + "(U^2 - 1)/2"),
    ("cv(X)", "variance", "c = cv(X); c^2*(c^2 - c*skewness(X) + (kurtosis(X) + 2)/4)"),
    ("sharpe(X)", "variance", "s = sharpe(X); 1 - s*skewness(X) + s^2*(kurtosis(X) + 2)/4"),
    ("skewness(X)", "influence", STANDARD + "g = E(U^3); U^3 - 3*U - g*(3*U^2 - 1)/2"),
    ("skewness(X)", "variance", STANDARD + "E(U^6) - 6*E(U^4) + 9 - 3*E(U^3)*E(U^5) + E(U^3)^2*(9*E(U^4) + 35)/4"),
    ("kurtosis(X)", "influence", STANDARD + "k = E(U^4); (U^2 - k)^2 - k*(k - 1) - 4*E(U^3)*U"),
    ("central_moment(X, 3)", "variance", CENTRAL + "m(6) - m(3)^2 - 6*m(4)*m(2) + 9*m(2)^3"),
    ("mean(Y)/mean(X)", "variance", "r = mean(Y)/mean(X); (var(Y) - 2*r*cov(X, Y) + r^2*var(X))/mean(X)^2"),
    ("log(mean(X))", "variance", "cv(X)^2"),
    ("sqrt(mean(X))", "variance", "var(X)/(4*mean(X))"),
    ("geometric_mean(X)", "variance", "geometric_mean(X)^2*var(log(X))"),
    ("harmonic_mean(X)", "influence", "h = harmonic_mean(X); h - h^2/X"),
    ("power_mean(X, p)", "influence", "t = power_mean(X, p); t*((X^p)/E(X^p) - 1)/p"),
    ("cov(X, Y)", "variance", "E((X - mean(X))^2*(Y - mean(Y))^2) - cov(X, Y)^2"),
    ("corr(X, Y)", "influence", BOTH + "U*W - corr(X, Y)*(U^2 + W^2)/2"),
    (
        "corr(X, Y)",
        "variance",
        BOTH + "r = E(U*W); (1 + r^2/2)*E(U^2*W^2) + r^2*(E(U^4) + E(W^4))/4 - r*(E(U^3*W) + E(U*W^3))",
    ),
    ("atanh(corr(X, Y))", "influence", BOTH + "r = corr(X, Y); (U*W - r*(U^2 + W^2)/2)/(1 - r^2)"),
    ("ols(Y, X)[1]", "variance", "b = ols(Y, X); E((X - mean(X))^2*(Y - b[0] - b[1]*X)^2)/var(X)^2"),
    ("ols(Y, X)", "influence", "D = [1, X]; inv(E(outer(D, D))) @ D*(Y - D @ ols(Y, X))"),
    ("ols(Y, [X, W])", "influence", "D = [1, X, W]; inv(E(outer(D, D))) @ D*(Y - D @ ols(Y, [X, W]))"),
    ("iv(Y, X, Z)[1]", "variance", "b = iv(Y, X, Z); E((Z - mean(Z))^2*(Y - b[0] - b[1]*X)^2)/cov(Z, X)^2"),
    ("b = solve(X*(Y - t*X), t); b", "variance", "r = E(X*Y)/E(X^2); E(X^2*(Y - r*X)^2)/E(X^2)^2"),
    (
        "logistic_regression(Y == 1, X)",
        "influence",
        "D = [1, X]; p = expit(D @ logistic_regression(Y == 1, X)); inv(E(p*(1 - p)*outer(D, D))) @ D*((Y == 1) - p)",
    ),
    ("P(X <= t)", "variance", "cdf(X, at=t)*P(X > t)"),
    ("logit(P(X > 0))", "variance", "1/P(X > 0) + 1/P(X <= 0)"),
    ("asin(sqrt(P(X > 0)))", "variance", "1/4"),
    ("median(X)", "variance", "1/(4*density(X, at=median(X))^2)"),
    ("median(X)", "influence", "sign(X - median(X))/(2*density(X, at=median(X)))"),
    ("quantile(X, p)", "variance", "p*(1 - p)/density(X, at=quantile(X, p))^2"),
    (
        "iqr(X)",
        "variance",
        "f = density(X, at=quantile(X, 0.25)); g = density(X, at=quantile(X, 0.75)); (3/f^2 - 2/(f*g) + 3/g^2)/16",
    ),
    (
        "[quantile(X, s), quantile(X, t)]",
        "variance",
        "f(p) = density(X, at=quantile(X, p)); k(a, b) = (min(a, b) - a*b)/(f(a)*f(b)); "
        "[[k(s, s), k(s, t)], [k(s, t), k(t, t)]]",
    ),
    (STANDARD + "c = quantile(U, 0.9); c", "influence", "(0.9 - (U <= c))/density(U, at=c) - U - c*(U^2 - 1)/2"),
    ("trimmed_mean(X, a)", "variance", "var(clip(X, quantile(X, a), quantile(X, 1 - a)))/(1 - 2*a)^2"),
    ("expected_shortfall(X, p)", "variance", "var(max(X - quantile(X, p), 0))/(1 - p)^2"),
    (
        "q = quantile(X, 0.9); E(X, given=X > q)",
        "variance",
        "(var(X, given=X > q) + 0.9*(E(X, given=X > q) - q)^2)/0.1",
    ),
    ("mean_absolute_deviation(X)", "variance", "m = mean(X); var(abs(X - m) + (2*P(X <= m) - 1)*X)"),
    ("E(abs(X - median(X)))", "variance", "var(abs(X - median(X)))"),
    (
        "mad(X)",
        "influence",
        "m = median(X); d = mad(X); f(x) = density(X, at=x); "
        "(sign(abs(X - m) - d) - (f(m + d) - f(m - d))/f(m)*sign(X - m))/(2*(f(m + d) + f(m - d)))",
    ),
    ("c = solve(clip(X - t, -k, k), t); c", "variance", "E(min((X - c)^2, k^2))/P(abs(X - c) <= k)^2"),
    ("c = solve(clip(X - t, -1.5, 1.5), t); c", "variance", "E(clip(X - c, -1.5, 1.5)^2)/P(abs(X - c) <= 1.5)^2"),
    ("e = expectile(X, 0.8); e", "variance", "w = abs(0.8 - (X <= e)); E(w^2*(X - e)^2)/E(w)^2"),
    ("psi = function(); c = solve(psi(X - t), t); c", "variance", "E(psi(X - c)^2)/E(psi'(X - c))^2"),
    ("g = function(); g(mean(X))", "variance", "g'(mean(X))^2*var(X)"),
    ("argmax(E(log(l) - l*X), l, start=1)", "variance", "var(X)/mean(X)^4"),
    ("mean_difference(X)", "variance", "4*var(project(abs(X - copy(X))))"),
    ("gini(X)", "influence", "g = gini(X); (project(abs(X - copy(X))) - g*(X + mean(X)))/mean(X)"),
    (
        "gini(X)",
        "influence",
        "g = gini(X); m = mean(X); 2*(X*cdf(X) - project(copy(X)*(copy(X) <= X)))/m + 1 - g - X*(1 + g)/m",
    ),
    ("E((X - copy(X))^2)/2", "variance", "var((X - mean(X))^2)"),
    ("E(sign(X - copy(X))*sign(Y - copy(Y)))", "variance", "4*var(project(sign((X - copy(X))*(Y - copy(Y)))))"),
    ("P(X + copy(X) > 0)", "variance", "4*var(cdf(X, at=-X))"),
    (
        "hodges_lehmann(X)",
        "variance",
        "t = hodges_lehmann(X); var(cdf(X, at=2*t - X))/density(X + copy(X), at=2*t)^2",
    ),
    ("theil(X)", "influence", "r = X/mean(X); r*log(r) - (theil(X) + 1)*r + 1"),
    ("log(mean(X)) - E(log(X))", "variance", "var(X/mean(X) - log(X))"),
    ("median(log(X))", "variance", "1/(2*median(X)*density(X, at=median(X)))^2"),
    (
        "m = median(X); P(X < 0.6*m)",
        "influence",
        "(X < 0.6*m) - P(X < 0.6*m) - 0.6*density(X, at=0.6*m)/density(X, at=m)*((X <= m) - 0.5)",
    ),
    ("lorenz(X, p)", "influence", "q = quantile(X, p); ((X - q)*(X <= q) + p*q - X*lorenz(X, p))/mean(X)"),
    ("entropy(X)", "variance", "E(log(share(X))^2) - entropy(X)^2"),
    ("gini_simpson(X)", "variance", "4*(E(share(X)^2) - E(share(X))^2)"),
    (ARMS + "a - b", "variance", "var(Y, given=D == 1)/p + var(Y, given=D == 0)/P(D == 0)"),
    (ARMS + "log(a/b)", "variance", "var(Y, given=D == 1)/(p*a^2) + var(Y, given=D == 0)/(P(D == 0)*b^2)"),
    ("log(risk_ratio(Y, D))", "variance", RISKS + "(1 - a)/(a*p) + (1 - b)/(b*(1 - p))"),
    (
        "log(odds_ratio(Y, D))",
        "variance",
        "y = Y == 1; d = D == 1; 1/P(y & d) + 1/P(y & ~d) + 1/P(~y & d) + 1/P(~y & ~d)",
    ),
    (
        "m = E(Y, by=Z, given=D == 1); E(m)",
        "influence",
        "(D == 1)*(Y - m)/P(D == 1, by=Z) + m - E(m)",
    ),
    (
        "m = E(Y, by=Z, given=D == 1); E(m)",
        "variance",
        "E(var(Y, by=Z, given=D == 1)/P(D == 1, by=Z)) + var(m)",
    ),
    ("E(var(Y, by=Z))", "influence", "(Y - E(Y, by=Z))^2 - E(var(Y, by=Z))"),
    ("weighted_mean(X, W)", "variance", "E(W^2*(X - weighted_mean(X, W))^2)/E(W)^2"),
    (
        "eigvals(cov([X, Y]))[0]",
        "influence",
        "S = cov([X, Y]); (eigvecs(S).T[0] @ ([X, Y] - mean([X, Y])))^2 - eigvals(S)[0]",
    ),
    ("log(det(cov([X, Y])))", "influence", "d = [X, Y] - mean([X, Y]); d @ inv(cov([X, Y])) @ d - 2"),
    ("abs(mean(X))", "variance", "var(X)"),
    ("max(mean(X), mean(Y))", "influence", "(mean(X) > mean(Y))*(X - mean(X)) + (mean(X) < mean(Y))*(Y - mean(Y))"),
    ("sqrt(mean(X)*mean(Y))", "influence", "sqrt(mean(X)*mean(Y))*(X/mean(X) + Y/mean(Y) - 2)/2"),
    ("E(min(X, 100))", "variance", "E(min(X, 100)^2) - E(min(X, 100))^2"),
    ("integral(P(X > t), t, 0, 2)", "variance", "var(clip(X, 0, 2))"),
    ("log(E(exp(s*X)))", "variance", "E(exp(2*s*X))/E(exp(s*X))^2 - 1"),
]

UNDER_A_LAW = [
    ("var(X)", "variance", "2*sigma^4", "X ~ normal(mu, sigma)"),
    ("sd(X)", "variance", "sigma^2/2", "X ~ normal(mu, sigma)"),
    ("skewness(X)", "variance", "6", "X ~ normal(mu, sigma)"),
    ("kurtosis(X)", "variance", "24", "X ~ normal(0, 1)"),
    ("median(X)", "variance", "pi*sigma^2/2", "X ~ normal(mu, sigma)"),
    ("median(X)", "variance", "pi*sigma^2*exp(2*mu)/2", "X ~ lognormal(mu, sigma)"),
    ("median(X)", "variance", "s^2", "X ~ exponential(s)"),
    ("median(X)", "variance", "b^2", "X ~ laplace(m, b)"),
    ("quantile(X, p)", "variance", "p*(1 - p)/normal_density(normal_quantile(p))^2", "X ~ normal(0, 1)"),
    ("quantile(X, p)", "variance", "p*(1 - p)*(b - a)^2", "X ~ uniform(a, b)"),
    ("P(X <= t)", "variance", "normal_cdf(t)*normal_cdf(-t)", "X ~ normal(0, 1)"),
    ("mean_absolute_deviation(X)", "variance", "sigma^2*(1 - 2/pi)", "X ~ normal(mu, sigma)"),
    ("corr(X, Y)", "variance", "(1 - rho^2)^2", "[X, Y] ~ normal([0, 0], cov=[[1, rho], [rho, 1]])"),
    ("atanh(corr(X, Y))", "variance", "1", "X ~ normal(0, 1); Y ~ normal(b*X, s)"),
    ("corr(X, Y)", "variance", "1", "X ~ any(); Y ~ any()"),
    ("log(mean(X))", "variance", "exp(sigma^2) - 1", "X ~ lognormal(mu, sigma)"),
    ("1/mean(X)", "variance", "1/s^2", "X ~ exponential(s)"),
    ("sqrt(mean(X))", "variance", "1/4", "X ~ poisson(l)"),
    ("dispersion_index(X)", "variance", "2", "X ~ poisson(l)"),
    ("logit(mean(X))", "variance", "1/(p*(1 - p))", "X ~ bernoulli(p)"),
    ("mean(X)^2/var(X)", "variance", "2*k*(k + 1)", "X ~ gamma(k, s)"),
    ("ols(Y, X)[1]", "variance", "sigma^2/var(X)", LINE),
    ("ols(Y, X)", "variance", "sigma^2*inv(E(outer([1, X], [1, X])))", LINE),
    (
        "iv(Y, X, Z)[1]",
        "variance",
        "var(u)/(var(X)*corr(X, Z)^2)",
        "Z ~ any(); u ~ any(mean=0); X = Z + u; Y = b*X + u",
    ),
    ("mad(X)", "variance", "1/(16*density(X, at=quantile(X, 0.75))^2)", "X ~ symmetric()"),
    (
        "mean(X) - median(X)",
        "variance",
        "f = density(X, at=mean(X)); var(X) + 1/(4*f^2) - E(abs(X - mean(X)))/f",
        "X ~ symmetric()",
    ),
    ("solve(tanh(X - t), t)", "variance", "E(tanh(X - c)^2)/E(1 - tanh(X - c)^2)^2", "X ~ symmetric(centre=c)"),
    ("P(X + copy(X) > 0)", "variance", "1/3", "X ~ symmetric(centre=0)"),
    ("E(sign(X - copy(X))*sign(Y - copy(Y)))", "variance", "4/9", "X ~ any(); Y ~ any()"),
    ("12*E(cdf(X)*cdf(Y)) - 3", "variance", "1", "X ~ any(); Y ~ any()"),
    (
        "P(X > copy(X), given=(D == 1) & (copy(D) == 0))",
        "variance",
        "1/(12*p*(1 - p))",
        "D ~ bernoulli(p); X ~ any()",
    ),
    (
        "mean(Y, given=D == 1) - mean(Y, given=D == 0)",
        "variance",
        "sigma^2/(p*(1 - p))",
        "D ~ bernoulli(p); e ~ any(mean=0, sd=sigma); Y = tau*D + e",
    ),
    ("mean(Y)", "variance", "s^2", "Z ~ fixed(0.4, 0.6); Y ~ normal(d*Z, s)"),
    (
        "mean(Y)",
        "variance",
        "(a^2 + s^2)*(1 + 4*a^2/(a^2 + s^2))",
        "G ~ clusters(5); u ~ normal(0, a, by=G); Y ~ normal(u, s)",
    ),
    ("median(X)", "variance", "pi^2*s^2/4", "X ~ cauchy(m, s)"),
    ("median(X)", "variance", "(s/k)^2*log(2)^(2/k - 2)", "X ~ weibull(k, s)"),
    ("hodges_lehmann(X)", "variance", "pi*sigma^2/3", "X ~ normal(mu, sigma)"),
    ("solve(tanh((X - t)/2), t)", "variance", "3", "X ~ logistic(m, 1)"),
    ("1/mean(log(X))", "variance", "a^2", "X ~ pareto(a, 1)"),
    ("solve([log(X/c) - digamma(k), X - k*c], [k, c])[0]", "variance", "a/(a*trigamma(a) - 1)", "X ~ gamma(a, s)"),
    ("gini(X)", "variance", "1/12", "X ~ exponential(s)"),
    ("mean_difference(X)", "variance", "(b - a)^2/45", "X ~ uniform(a, b)"),
    ("E(D)/E(T)", "variance", "1/(s^2*E(D))", "U ~ exponential(s); C ~ exponential(c); T = min(U, C); D = U <= C"),
    ("quantile_regression(Y, X)[1]", "variance", "pi*s^2/2/var(X)", "X ~ any(); e ~ normal(0, s); Y = a + b*X + e"),
    (
        "logistic_regression(Y, X)",
        "variance",
        "p = expit(a + b*X); inv(E(p*(1 - p)*outer([1, X], [1, X])))",
        "X ~ any(); Y ~ bernoulli(expit(a + b*X))",
    ),
    ("mean(X)", "variance", "s^2*(1 + b)^2/(1 - a)^2", "e ~ any(mean=0, sd=s); X = a*lag(X) + e + b*lag(e)"),
    ("mean(X)", "variance", "long_run_var(X)", "e ~ normal(0, 1); X = 0.5*lag(X) + e"),
    ("mean(X)", "variance", "1/(1 - phi)^2", "e ~ normal(0, 1); X = phi*lag(X) + e"),
]

RIGHT = [*((*case, None) for case in GENERAL), *UNDER_A_LAW]


def proof(formula, kind, claim, law):
    return proof_of(Question(formula, kind, claim, {}), law)


def scaled(claim):
    before, semicolon, last = claim.rpartition("; ")
    return f"{before}{semicolon}1.000001*({last})"


def test_nine_in_ten_textbook_formulas_are_proved_and_none_with_a_slip():
    assert sum(proof(*case) is not None for case in RIGHT) >= 0.9 * len(RIGHT)
    assert [case for case in RIGHT if proof(*case[:2], scaled(case[2]), case[3])] == []


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "kind", "claim", "law"), RIGHT)
def test_each_textbook_formula_is_confirmed(formula, kind, claim, law):
    assert tc.check(formula, law=law, **{kind: claim}).verdict == "confirmed"

"""Textbook asymptotic variances, their common misuses, and the cases where the delta method fails.

Each variance is that of the limit of √n·(Tₙ − T). A claim with no law is tried on a battery of laws, and a parameter
with no value at several values. A source is the customary attribution; the notation and the wording are not quoted.
"""

from theorycheck.studies import Regular, Study, Variance

study = Study("Classical asymptotic variances")

NORMAL = "X ~ normal(1, 2)"
SKEWED = "X ~ gamma(3, 1)"
BIVARIATE_NORMAL = "X ~ normal(0, 1); e ~ normal(0, 1); Y = 0.6*X + 0.8*e"
INDEPENDENT = "X ~ normal(0, 1); Y ~ logistic(0, 1)"
TWO_BY_TWO = "D ~ bernoulli(0.4); Y ~ bernoulli(0.2 + 0.3*D)"
REGRESSOR = "X ~ categorical(0.5, 0.3, 0.2)"
HETEROSCEDASTIC = f"{REGRESSOR}; e ~ exponential(1); Y = X + (1 + X)*e"


def holds(id: str, statement: str, formula: str, variance: str, law: str | None = None, source: str = "") -> None:
    study.claim(id, statement, Variance(formula, variance, law), source=source)


def fails(id: str, statement: str, formula: str, variance: str, law: str) -> None:
    study.claim(id, statement, Variance(formula, variance, law), expect="refuted")


def irregular(id: str, subject: str, formula: str, law: str, cause: str) -> None:
    statement = f"The delta method applies to {subject}."
    study.claim(id, statement, Regular(formula, law), expect="non-regular", cause=cause)


# Moments

holds("mean", "The mean has variance σ².", "mean(X)", "var(X)", source="Lindeberg–Lévy central limit theorem")
holds(
    "variance",
    "The variance has variance μ₄ − σ⁴.",
    "var(X)",
    "central_moment(X, 4) - var(X)^2",
    source="Cramér, Mathematical Methods of Statistics (1946)",
)
holds(
    "sd",
    "The standard deviation has variance (μ₄ − σ⁴)/(4σ²).",
    "sd(X)",
    "(central_moment(X, 4) - var(X)^2)/(4*var(X))",
    source="Cramér, Mathematical Methods of Statistics (1946)",
)
holds(
    "ratio",
    "A ratio of means R has variance Var(Y − RX)/E[X]².",
    "R = mean(Y)/mean(X); R",
    "var(Y - R*X)/mean(X)^2",
    HETEROSCEDASTIC,
    "Cochran, Sampling Techniques",
)
holds(
    "cv",
    "Under a normal law the coefficient of variation c has variance c²(½ + c²).",
    "c = cv(X); c",
    "c^2*(1/2 + c^2)",
    NORMAL,
    "Serfling, Approximation Theorems of Mathematical Statistics (1980)",
)
holds(
    "skewness-kurtosis",
    "Under a normal law skewness and kurtosis are uncorrelated, with variances 6 and 24.",
    "[skewness(X), kurtosis(X)]",
    "[[6, 0], [0, 24]]",
    NORMAL,
    "Jarque and Bera (1980)",
)
holds(
    "mean-deviation",
    "Under a normal law the mean absolute deviation has variance σ²(1 − 2/π).",
    "mean_absolute_deviation(X)",
    "var(X)*(1 - 2/pi)",
    NORMAL,
    "Fisher (1920)",
)
holds(
    "sharpe-normal",
    "For normal returns the Sharpe ratio S has variance 1 + S²/2.",
    "S = sharpe(X); S",
    "1 + S^2/2",
    NORMAL,
    "Lo (2002)",
)
holds(
    "sharpe",
    "In general it has variance 1 + S²/2 − γ₁S + γ₂S²/4.",
    "S = sharpe(X); S",
    "1 + S^2/2 - skewness(X)*S + kurtosis(X)*S^2/4",
    source="Mertens (2002)",
)

# Quantiles and robust estimators

holds(
    "quantile",
    "The p-quantile q has variance p(1 − p)/f(q)².",
    "q = quantile(X, p); q",
    "p*(1 - p)/density(X, at=q)^2",
    SKEWED,
    "Cramér, Mathematical Methods of Statistics (1946)",
)
holds(
    "quartiles",
    "Quantiles at levels p ≤ r have covariance p(1 − r)/(f(q_p)·f(q_r)).",
    "q = quantile(X, [0.25, 0.75]); q",
    "f = density(X, at=q); [[3, 1], [1, 3]]/(16*outer(f, f))",
    SKEWED,
    "Mosteller (1946)",
)
holds(
    "median",
    "Under a normal law the median has variance πσ²/2.",
    "median(X)",
    "pi*var(X)/2",
    NORMAL,
    "Cramér, Mathematical Methods of Statistics (1946)",
)
holds(
    "mad",
    "Under a normal law the MAD has variance σ²/(16·φ(Φ⁻¹(¾))²), an efficiency of 37%.",
    "mad(X)",
    "var(X)/(16*normal_density(normal_quantile(0.75))^2)",
    NORMAL,
    "Hampel (1974)",
)
holds(
    "trimmed-mean",
    "The trimmed mean has the winsorised variance, divided by (1 − 2p)².",
    "trimmed_mean(X, 0.1)",
    "var(clip(X, quantile(X, 0.1), quantile(X, 0.9)))/0.8^2",
    SKEWED,
    "Stigler (1973)",
)
holds(
    "huber",
    "Huber's estimator with a known scale has variance E[ψ²]/E[ψ′]².",
    "m = solve(clip(X - t, -1, 1), t); m",
    "E(clip(X - m, -1, 1)^2)/P(abs(X - m) < 1)^2",
    SKEWED,
    "Huber (1964)",
)
holds(
    "estimated-cdf",
    "Estimating a normal mean and variance takes φ(c)²(1 + c²/2) off the variance of Fₙ(c).",
    "P((X - mean(X))/sd(X) <= 0.5)",
    "normal_cdf(0.5)*normal_cdf(-0.5) - normal_density(0.5)^2*(1 + 0.5^2/2)",
    NORMAL,
    "Kac, Kiefer and Wolfowitz (1955)",
)

# Pairs and ranks

holds(
    "hodges-lehmann",
    "Under a normal law the Hodges–Lehmann estimator has variance πσ²/3.",
    "hodges_lehmann(X)",
    "pi*var(X)/3",
    NORMAL,
    "Hodges and Lehmann (1963)",
)
holds(
    "mean-difference",
    "Under a normal law Gini's mean difference has variance 4σ²(⅓ + (2√3 − 4)/π).",
    "mean_difference(X)",
    "4*var(X)*(1/3 + (2*sqrt(3) - 4)/pi)",
    NORMAL,
    "Nair (1936)",
)
holds(
    "gini",
    "Under an exponential law the Gini index has variance 1/12.",
    "gini(X)",
    "1/12",
    "X ~ exponential(2)",
    "Gail and Gastwirth (1978)",
)
holds(
    "mann-whitney",
    "With one continuous law in groups of shares p and 1 − p, the AUC has variance 1/(12p(1 − p)).",
    "auc(X, D)",
    "1/(12*0.3*0.7)",
    f"D ~ bernoulli(0.3); {SKEWED}",
    "Mann and Whitney (1947)",
)
holds(
    "kendall",
    "For independent continuous variables Kendall's tau has variance 4/9.",
    "E(sign(X - copy(X))*sign(Y - copy(Y)))",
    "4/9",
    INDEPENDENT,
    "Kendall (1938)",
)

# Correlation and counts

holds(
    "correlation",
    "Under a bivariate normal law the correlation has variance (1 − ρ²)².",
    "corr(X, Y)",
    "(1 - corr(X, Y)^2)^2",
    BIVARIATE_NORMAL,
    "Pearson and Filon (1898)",
)
holds(
    "fisher-z",
    "Under a bivariate normal law artanh of the correlation has variance 1.",
    "atanh(corr(X, Y))",
    "1",
    BIVARIATE_NORMAL,
    "Fisher (1921)",
)
holds(
    "eigenvalues",
    "Under a normal law distinct eigenvalues λ of the covariance are uncorrelated, with variances 2λ².",
    "l = eigvals(cov([X, Y])); l",
    "diag(2*l^2)",
    BIVARIATE_NORMAL,
    "Anderson (1963)",
)
holds(
    "square-root",
    "The square root of a Poisson mean has variance ¼.",
    "sqrt(mean(X))",
    "1/4",
    "X ~ poisson(3)",
    "Bartlett (1936)",
)
holds(
    "log-odds-ratio",
    "The log odds ratio has as variance the sum of the reciprocals of the four cell probabilities.",
    "log(odds_ratio(Y, D))",
    "sum(1/E(outer([Y, 1 - Y], [D, 1 - D])))",
    TWO_BY_TWO,
    "Woolf (1955)",
)
holds(
    "log-risk-ratio",
    "The log risk ratio has variance 1/p₁₁ − 1/p₁ + 1/p₀₁ − 1/p₀.",
    "log(risk_ratio(Y, D))",
    "1/E(D*Y) - 1/E(D) + 1/E((1 - D)*Y) - 1/E(1 - D)",
    TWO_BY_TWO,
    "Katz, Baptista, Azen and Pike (1978)",
)
holds(
    "entropy",
    "The entropy H has variance Σ p·log²p − H².",
    "entropy(X)",
    "E(log(share(X))^2) - entropy(X)^2",
    REGRESSOR,
    "Basharin (1959)",
)
holds(
    "cohens-d",
    "For normal groups of shares p and 1 − p and one variance, Cohen's d has variance 1/(p(1 − p)) + d²/2.",
    "d = cohens_d(Y, D); d",
    "1/var(D) + d^2/2",
    "D ~ bernoulli(0.3); Y ~ normal(D, 2)",
    "Hedges and Olkin, Statistical Methods for Meta-Analysis (1985)",
)

# Models

holds(
    "sandwich",
    "Least squares has covariance A⁻¹·E[u²DDᵀ]·A⁻¹, with A = E[DDᵀ].",
    "b = ols(Y, X); b",
    "D = [1, X]; B = inv(E(outer(D, D))); B @ E((Y - D@b)^2*outer(D, D)) @ B",
    HETEROSCEDASTIC,
    "White (1980)",
)
holds(
    "logistic",
    "A correct logistic regression has the inverse of the Fisher information as its covariance.",
    "b = logistic_regression(Y, X); b",
    "D = [1, X]; p = expit(D@b); inv(E(p*(1 - p)*outer(D, D)))",
    f"{REGRESSOR}; Y ~ bernoulli(expit(X - 1))",
    "McCullagh and Nelder, Generalized Linear Models",
)
holds(
    "quantile-regression",
    "With errors independent of X, quantile regression has covariance p(1 − p)/f(q)²·E[DDᵀ]⁻¹.",
    "quantile_regression(Y, X, 0.75)",
    "0.75*0.25/normal_density(normal_quantile(0.75))^2*inv(E(outer([1, X], [1, X])))",
    f"{REGRESSOR}; Y ~ normal(2*X, 1)",
    "Koenker and Bassett (1978)",
)
holds(
    "instrumental-variables",
    "With homoscedastic errors u, the IV slope has variance Var(u)/(Var(X)·ρ²), ρ = corr(X, Z).",
    "b = iv(Y, X, Z)[1]; b",
    "var(Y - b*X)/(var(X)*corr(X, Z)^2)",
    "Z ~ bernoulli(0.4); v ~ bernoulli(0.3); X = Z + v; Y ~ normal(X + 2*v, 1)",
    "Wooldridge, Introductory Econometrics",
)

# Normal theory where the law is not normal

fails("variance-not-normal", "The variance has variance 2σ⁴.", "var(X)", "2*var(X)^2", SKEWED)
fails("skewness-not-normal", "Under a symmetric law skewness has variance 6.", "skewness(X)", "6", "X ~ laplace(0, 1)")
fails("sharpe-skewed", "The Sharpe ratio S has variance 1 + S²/2.", "S = sharpe(X); S", "1 + S^2/2", SKEWED)
fails(
    "fisher-z-not-normal",
    "artanh of the correlation has variance 1.",
    "atanh(corr(X, Y))",
    "1",
    "X ~ exponential(1); Y ~ normal(X, 1)",
)
fails(
    "ols-heteroscedastic",
    "The least-squares slope has variance Var(u)/Var(X).",
    "b = ols(Y, X)[1]; b",
    "var(Y - b*X)/var(X)",
    HETEROSCEDASTIC,
)

# An estimated quantity treated as known

fails(
    "trimmed-as-sample",
    "The trimmed mean varies as the mean of the values that are kept.",
    "trimmed_mean(X, 0.1)",
    "var(X, given=quantile(X, 0.1) < X < quantile(X, 0.9))/0.8",
    SKEWED,
)
fails(
    "shortfall-as-sample",
    "Expected shortfall varies as the mean of the losses beyond a fixed threshold.",
    "expected_shortfall(X, 0.95)",
    "var(X, given=X > quantile(X, 0.95))/0.05",
    SKEWED,
)
fails(
    "poverty-line-known",
    "The at-risk-of-poverty rate r has the binomial variance r(1 − r).",
    "r = at_risk_of_poverty_rate(X); r",
    "r*(1 - r)",
    SKEWED,
)
fails(
    "propensity-known",
    "An inverse-probability-weighted mean varies as if the fitted propensity e were the true one.",
    "e = mean(D, by=X); E(D*Y/e)",
    "var(D*Y/e)",
    f"{REGRESSOR}; D ~ bernoulli(0.3 + 0.2*X); Y ~ normal(X, 1)",
)

# No normal limit at the rate √n

irregular("squared-mean", "a squared mean of 0", "mean(X)^2", "X ~ normal(0, 1)", "zero-derivative")
irregular("fair-coin", "the variance of a fair coin", "var(X)", "X ~ bernoulli(0.5)", "zero-derivative")
irregular(
    "no-information",
    "mutual information under independence",
    "mutual_information(X, Y)",
    f"{REGRESSOR}; Y ~ bernoulli(0.3)",
    "zero-derivative",
)
irregular(
    "absolute-mean", "the absolute value of a mean of 0", "abs(mean(X))", "X ~ normal(0, 1)", "not-differentiable"
)
irregular("tied-means", "the larger of two equal means", "max(mean(X), mean(Y))", INDEPENDENT, "not-differentiable")
irregular(
    "repeated-eigenvalue",
    "a repeated eigenvalue",
    "eigvals(cov([X, Y]))[0]",
    "X ~ normal(0, 1); Y ~ normal(0, 1)",
    "not-differentiable",
)
irregular("heavy-tail", "the variance, with no fourth moment", "var(X)", "X ~ student_t(3)", "infinite-variance")
irregular("cauchy", "the mean of a Cauchy law", "mean(X)", "X ~ student_t(1)", "undefined")
irregular("median-of-counts", "the median of counts", "median(X)", "X ~ poisson(3)", "atom")
irregular(
    "median-in-a-trough",
    "a median at which the density is 0",
    "median(X)",
    "B ~ bernoulli(0.5); e ~ gamma(2, 1); X = (2*B - 1)*e",
    "zero-density",
)
irregular("cube-root", "the root of E[X − t³] at 0", "solve(X - t^3, t)", "X ~ normal(0, 1)", "singular-jacobian")

# Other designs

AUTOREGRESSION = "e ~ gamma(2, 1); X = a*lag(X) + e"
SCHOOLS = "G ~ clusters(6); X ~ normal(0, 1, by=G); u ~ normal(0, 1, by=G); e ~ logistic(0, 1); Y = X + u + e"
TWO_SAMPLES = "Z ~ fixed(0.3, 0.7); X ~ gamma(3, 1)"
WILCOXON = "p = P(Z == 0); P(X <= copy(X), given=(Z == 0) & (copy(Z) == 1))"

holds(
    "bartlett",
    "In an AR(1) series the autocorrelation at lag 2 has variance (1 + a²)(1 − a⁴)/(1 − a²) − 4a⁴, whatever the noise.",
    "corr(X, lag(X, 2))",
    "(1 + a^2)*(1 - a^4)/(1 - a^2) - 4*a^4",
    AUTOREGRESSION,
    "Bartlett (1946)",
)
fails(
    "white-noise-band",
    "An autocorrelation has variance 1 in any uncorrelated series, as the usual band ±1.96/√n assumes.",
    "corr(X, lag(X))",
    "1",
    "e ~ normal(0, 1); X = e*lag(e)",
)
holds(
    "moulton",
    "With a regressor that is constant in clusters of m, a slope's variance grows by the factor 1 + (m − 1)ρ.",
    "ols(Y, X)[1]",
    "rho = var(u)/var(u + e); var(u + e)/var(X)*(1 + 5*rho)",
    SCHOOLS,
    "Moulton (1986)",
)
fails(
    "robust-without-clusters",
    "Heteroscedasticity-robust standard errors also cover clustering.",
    "ols(Y, X)[1]",
    "E((X - mean(X))^2*(u + e)^2)/var(X)^2",
    SCHOOLS,
)
holds(
    "wilcoxon",
    "For two samples from one continuous law, with shares p and 1 − p, P(X ≤ Y) has variance 1/(12p(1 − p)).",
    WILCOXON,
    "1/(12*p*(1 - p))",
    TWO_SAMPLES,
    "Mann and Whitney (1947)",
)
fails(
    "wilcoxon-unequal-spreads",
    "That variance also holds for samples with one centre and different spreads.",
    WILCOXON,
    "1/(12*p*(1 - p))",
    "Z ~ fixed(0.3, 0.7); X ~ normal(0, 3 - 2*Z)",
)
irregular("random-walk", "the mean of a random walk", "mean(X)", "X ~ normal(lag(X), 1)", "non-stationary")

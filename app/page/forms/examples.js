// Models to start from.

export const EXAMPLES = {
  "A straight line": {
    parameters: { a: {}, b: {}, sigma: { lower: 0 } },
    code: "# Priors\na ~ normal(0, 10)\nb ~ normal(0, 5)\nsigma ~ exponential(1)\n\n# Likelihood\ny ~ normal(a + b * x, sigma)",
    data: { x: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], y: [2.9, 4.4, 5.1, 7.6, 8.2, 10.3, 10.9, 13.4, 14.1, 15.2] },
  },
  "Two proportions": {
    parameters: { control: { lower: 0, upper: 1 }, variant: { lower: 0, upper: 1 } },
    code: "control ~ beta(1, 1)\nvariant ~ beta(1, 1)\nsales[0] ~ binomial(visits[0], control)\nsales[1] ~ binomial(visits[1], variant)\nlift = variant - control",
    data: { visits: [1200, 1180], sales: [84, 109] },
    report: ["lift"],
  },
  "Eight schools": {
    parameters: { mu: {}, tau: { lower: 0 }, z: { size: 8 } },
    code: "# Rubin (1981): the effect of coaching in each school\nmu ~ normal(0, 5)\ntau ~ cauchy(0, 5)\nz ~ normal(0, 1)\ntheta = mu + tau * z\ny ~ normal(theta, se)",
    data: { y: [28, 8, -3, 7, -1, 1, 18, 12], se: [15, 10, 16, 11, 9, 11, 10, 18] },
    report: ["theta"],
  },
  "A density of your own": {
    parameters: { u: {}, v: {} },
    code: "# Any log density, up to a constant\ntarget += -u^2 / 2 - 2 * (v - sin(2 * u))^2",
  },
};

"""The works that a methods paragraph cites, by the way that it cites them."""

REFERENCES = {
    "Anderson and Rubin, 1949": "Anderson TW, Rubin H (1949). Estimation of the parameters of a single equation in a "
    "complete system of stochastic equations. The Annals of Mathematical Statistics 20, 46-63.",
    "Barnard and Rubin, 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948-955.",
    "Callaway and Sant'Anna, 2021": "Callaway B, Sant'Anna PHC (2021). Difference-in-differences with multiple time "
    "periods. Journal of Econometrics 225, 200-230.",
    "Chernozhukov et al., 2018": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J "
    "(2018). Double/debiased machine learning for treatment and structural parameters. The Econometrics Journal 21, "
    "C1-C68.",
    "Conley and Taber (2011)": "Conley TG, Taber CR (2011). Inference with 'difference in differences' with a small "
    "number of policy changes. The Review of Economics and Statistics 93, 113-125.",
    "Crump et al., 2009": "Crump RK, Hotz VJ, Imbens GW, Mitnik OA (2009). Dealing with limited overlap in estimation "
    "of average treatment effects. Biometrika 96, 187-199.",
    "Geurts et al., 2006": "Geurts P, Ernst D, Wehenkel L (2006). Extremely randomized trees. Machine Learning 63, "
    "3-42.",
    "Hainmueller, 2012": "Hainmueller J (2012). Entropy balancing for causal effects: a multivariate reweighting "
    "method to produce balanced samples in observational studies. Political Analysis 20, 25-46.",
    "Imbens and Angrist, 1994": "Imbens GW, Angrist JD (1994). Identification and estimation of local average "
    "treatment effects. Econometrica 62, 467-475.",
    "Li and Greene, 2013": "Li L, Greene T (2013). A weighting analogue to pair matching in propensity score analysis. "
    "The International Journal of Biostatistics 9, 215-234.",
    "Li and Li, 2019": "Li F, Li F (2019). Propensity score weighting for causal inference with multiple treatments. "
    "The Annals of Applied Statistics 13, 2389-2415.",
    "Li et al., 2018": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity score weighting. "
    "Journal of the American Statistical Association 113, 390-400.",
    "Lyu and Liu, 2023": "Lyu L, Liu M (2023). Improve efficiency of doubly robust estimator when propensity score is "
    "misspecified. arXiv:2301.02162.",
    "Pregibon, 1980": "Pregibon D (1980). Goodness of link tests for generalized linear models. Journal of the Royal "
    "Statistical Society, Series C 29, 15-24.",
    "Robins et al., 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
    "regressors are not always observed. Journal of the American Statistical Association 89, 846-866.",
    "Rubin and van der Laan, 2007": "Rubin D, van der Laan MJ (2007). A doubly robust censoring unbiased "
    "transformation. The International Journal of Biostatistics 3(1), Article 4.",
    "Sant'Anna and Zhao, 2020": "Sant'Anna PHC, Zhao J (2020). Doubly robust difference-in-differences estimators. "
    "Journal of Econometrics 219, 101-122.",
    "Signorovitch et al., 2010": "Signorovitch JE, Wu EQ, Yu AP, Gerrits CM, Kantor E, Bao Y, Gupta SR, Mulani PM "
    "(2010). Comparative effectiveness without head-to-head trials: a method for matching-adjusted indirect "
    "comparisons applied to psoriasis treatment with adalimumab or etanercept. PharmacoEconomics 28, 935-945.",
}


def cited_in(text: str) -> list[str]:
    return [entry for citation, entry in REFERENCES.items() if citation in text]

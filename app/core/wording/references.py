"""The publications that the built-in designs come from."""

BAYES_RULE = "Duan Y, Yuan S, Ji Y, Mueller P. A unified decision framework for phase I dose-finding designs."
BF_BOIN = (
    "Zhao Y, Yuan Y, Korn EL, Freidlin B. Backfilling patients in phase I dose-escalation trials using Bayesian "
    "optimal interval design (BOIN). Clinical Cancer Research 2024; 30: 673–679."
)
BLRM = (
    "Neuenschwander B, Branson M, Gsponer T. Critical aspects of the Bayesian approach to phase I cancer trials. "
    "Statistics in Medicine 2008; 27: 2420–2439."
)
BOIN = (
    "Liu S, Yuan Y. Bayesian optimal interval designs for phase I clinical trials. Journal of the Royal Statistical "
    "Society: Series C 2015; 64: 507–523."
)
BOIN12 = (
    "Lin R, Zhou Y, Yan F, Li D, Yuan Y. BOIN12: Bayesian optimal interval phase I/II trial design for utility-based "
    "dose finding in immunotherapy and targeted therapies. JCO Precision Oncology 2020; 4: 1393–1402."
)
CALIBRATION = (
    "Lee SM, Cheung YK. Model calibration in the continual reassessment method. Clinical Trials 2009; 6: 227–238."
)
CCD = (
    "Ivanova A, Flournoy N, Chung Y. Cumulative cohort design for dose-finding. Journal of Statistical Planning and "
    "Inference 2007; 137: 2316–2327."
)
CRM = (
    "O'Quigley J, Pepe M, Fisher L. Continual reassessment method: a practical design for phase 1 clinical trials in "
    "cancer. Biometrics 1990; 46: 33–48."
)
EWOC = (
    "Babb J, Rogatko A, Zacks S. Cancer phase I clinical trials: efficient dose escalation with overdose control. "
    "Statistics in Medicine 1998; 17: 1103–1120."
)
I3_PLUS_3 = (
    "Liu M, Wang SJ, Ji Y. The i3+3 design for phase I clinical trials. Journal of Biopharmaceutical Statistics 2020; "
    "30: 294–304."
)
KEYBOARD = (
    "Yan F, Mandrekar SJ, Yuan Y. Keyboard: a novel Bayesian toxicity probability interval design for phase I "
    "clinical trials. Clinical Cancer Research 2017; 23: 3994–4003."
)
MTPI = (
    "Ji Y, Liu P, Li Y, Bekele BN. A modified toxicity probability interval method for dose-finding trials. Clinical "
    "Trials 2010; 7: 653–663."
)
MTPI_2 = (
    "Guo W, Wang SJ, Yang S, Lynn H, Ji Y. A Bayesian interval dose-finding design addressing Ockham's razor: mTPI-2. "
    "Contemporary Clinical Trials 2017; 58: 23–33."
)
THREE_PLUS_THREE = "Storer BE. Design and analysis of phase I clinical trials. Biometrics 1989; 45: 925–937."
TITE_BOIN = (
    "Yuan Y, Lin R, Li D, Nie L, Warren KE. Time-to-event Bayesian optimal interval design to accelerate phase I "
    "trials. Clinical Cancer Research 2018; 24: 4921–4930."
)
TITE_CRM = (
    "Cheung YK, Chappell R. Sequential designs for phase I clinical trials with late-onset toxicities. Biometrics "
    "2000; 56: 1177–1182."
)
TPI = (
    "Ji Y, Li Y, Bekele BN. Dose-finding in phase I clinical trials based on toxicity probability intervals. Clinical "
    "Trials 2007; 4: 235–244."
)

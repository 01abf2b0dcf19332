//! Results as JSON. What is aliased or undefined is `null`.

use funigirls::inference::{Margin, MarginTable};
use funigirls::model::AnyFit;
use funigirls::models::MixedFit;
use funigirls::{Estimate, Fitted};
use serde_json::{Value, json};

fn estimates(rows: &[Estimate]) -> Value {
    let row = |row: &Estimate| {
        json!({
            "name": row.name(),
            "estimate": row.value(),
            "std_error": row.std_error(),
            "p_value": row.p_value()
        })
    };
    rows.iter().map(row).collect()
}

/// `notes` are what the reader noticed in the file.
pub fn fit(fit: &AnyFit, notes: &[String], margins: &[MarginTable]) -> Value {
    let mut all = json!({
        "formula": fit.formula().to_string(),
        "coefficients": estimates(fit.coefficients()),
        "parameters": estimates(fit.parameters()),
        "deviance": fit.deviance(),
        "null_deviance": fit.null_deviance(),
        "df_residual": fit.df_residual(),
        "n_obs": fit.n_obs(),
        "dispersion": fit.dispersion(),
        "log_likelihood": fit.log_likelihood(),
        "aic": fit.aic(),
        "converged": fit.converged(),
        "warnings": Vec::from_iter(fit.warnings().iter().map(ToString::to_string).chain(notes.iter().cloned())),
    });
    if !margins.is_empty() {
        let row = |own: &Margin| json!({"name": own.name(), "estimate": own.value(), "std_error": own.std_error(), "p_value": own.p_value()});
        all["margins"] = margins.iter().flatten().map(row).collect();
    }
    if let Some(fit) = fit.downcast_ref::<MixedFit>() {
        let smooth = |own: &funigirls::models::SmoothTerm| json!({"name": own.name(), "effective_df": own.effective_df(), "p_value": own.p_value()});
        all["restricted_log_likelihood"] = json!(fit.restricted_log_likelihood());
        all["effective_df"] = json!(fit.effective_df());
        all["smooths"] = fit.smooths().iter().map(smooth).collect();
    }
    all
}

pub fn error(error: &impl ToString) -> Value {
    json!({"error": error.to_string()})
}

//! The kinds of model beyond the GLM, each built from the kit.

pub(crate) mod beta;
pub(crate) mod categorical;
pub(crate) mod censored;
pub(crate) mod composite;
pub(crate) mod correlated;
pub(crate) mod double;
pub(crate) mod grouped;
pub(crate) mod latent;
pub(crate) mod likelihood;
pub(crate) mod parametric;
pub(crate) mod penalised;
pub(crate) mod repeated;

pub(crate) mod mixed;
pub(crate) mod smooth;
pub(crate) mod zeros;

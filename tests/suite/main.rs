//! The library, through its public interface alone. One program, since each takes long to link.

mod smooths;
mod support;

mod any_kind;
mod awkward;
mod bad_input;
mod censored;
mod chunks;
mod comparisons;
mod conditioning;
mod correlated;
mod designs;
mod families;
mod formulas;
mod fuzz;
mod glm;
mod grouped;
mod inference;
mod invariance;
mod latent;
mod links;
mod mixed;
mod optima;
mod pasted;
mod penalised;
mod pitfalls;
mod plots;
mod repeated;
mod responses;
mod saved;
mod searches;
mod selection;
mod size;
mod tables;
mod wild_tables;

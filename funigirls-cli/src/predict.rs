//! The `predict` command.

use std::path::PathBuf;

use funigirls::Result;
use funigirls::data::Frame;
use funigirls::store::SavedModel;

use crate::options::Reading;
use crate::output::{say, warn};

/// Prints a saved model's predictions for the rows of a CSV file.
#[derive(clap::Args)]
pub struct Options {
    /// A model that `fit --save` wrote
    model: PathBuf,
    /// The new rows, or - for standard input
    data: PathBuf,
    /// Print the probability of each category or count
    #[arg(long)]
    probabilities: bool,
    #[command(flatten, next_help_heading = "Overriding the reader's guesses")]
    reading: Reading,
}

pub fn run(options: &Options) -> Result<bool> {
    let (model, rows) = (SavedModel::load(&options.model)?, options.reading.read(&options.data)?);
    rows.notes().iter().for_each(|note| warn(format_args!("note: {note}")));
    let predictions = if options.probabilities {
        model.predict_probabilities(&rows)?
    } else if model.description().starts_with("multinomial") {
        let (positions, all) = (model.predict(&rows)?, model.predict_probabilities(&rows)?);
        let levels = all.column_names();
        let level = |position: f64| (!position.is_nan()).then(|| levels[position as usize]);
        Frame::builder()
            .column("prediction", Vec::from_iter(positions.into_iter().map(level)))
            .build()?
    } else {
        Frame::builder().column("prediction", model.predict(&rows)?).build()?
    };
    say(predictions.to_csv().trim_end());
    Ok(true)
}

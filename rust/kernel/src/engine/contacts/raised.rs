//! The further candidates of a layer whose transmission drifts.
//!
//! Drift has no greatest value, so no ceiling can be drawn for ahead of time. The layer's second
//! channel therefore looks at each source once a day. If that day's factor is above 1, it draws the
//! chances that, together with the first channel's, make exactly the raised one.

use super::{ChannelId, Source};
use crate::engine::RunState;
use crate::model::Model;
use crate::model::contact::further;
use crate::model::layer::Rate;

impl RunState {
    /// Cuts the stays of sources down to what is left of today, and has the rest fall due tomorrow.
    /// None are left if today's transmission is not raised.
    #[inline(never)]
    pub(in crate::engine) fn cut_to_today(
        &mut self,
        model: &Model,
        via: ChannelId,
        due: &mut Vec<Source>,
    ) {
        let (step, is_raised) = (self.step, self.modifiers.factors[via.layer] > 1.0);
        let (last, calendar) = (step + model.clock.left(step), &mut self.channel(via).sources);
        for one in due.iter_mut() {
            if one.until.min(one.death) > last {
                calendar.add(last + 1, Source { start: last + 1, ..*one });
            }
            (one.entered, one.until) = (step - 1, one.until.min(last));
        }
        if !is_raised {
            due.clear();
        }
    }

    /// The second channel's rates of today, by the state of the source. A chance stops at 1.
    pub(in crate::engine) fn raised_rates(
        &self,
        model: &Model,
        layer: usize,
        rates: &mut Vec<Rate>,
    ) {
        let (factor, own) = (self.modifiers.factors[layer], &model.layers[layer]);
        rates.clone_from(&own.rates);
        for state in own.spreading.iter() {
            let chance = model.disease.states[state].chance;
            let more = if chance * factor < 1.0 { further(chance, factor) } else { 1.0 };
            rates[state] = Rate::new(more, own.weight);
        }
    }
}

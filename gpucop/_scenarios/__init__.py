"""From a model to an answer: margins, return periods and large simulations."""

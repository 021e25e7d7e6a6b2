"""The few vector-valued operations that every function of the language lowers to."""

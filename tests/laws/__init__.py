"""Laws that every kind of model obeys, whatever directive follows its fit."""

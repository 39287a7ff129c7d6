"""The figures and claims of Paijmans, Lubensky and ten Wolde (2017). Only here are models named."""

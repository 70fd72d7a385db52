"""From a fit to a price: the tariff, lift charts, and the law of a book's total."""

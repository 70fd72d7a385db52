"""The law of the total that some rows pay. Each file imports only those below it.

dependence   rows that share new random effects, or the error in the parameters
inversion    the total of independent rows, from its Laplace transform
payments     the transform of one payment
risks        the rows, what each pays, and classes of rows that are alike
survival     a law as a table of its survival function
"""

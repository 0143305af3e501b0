"""The commands that pols may write in LaTeX. A test gives each of them to pdfLaTeX.

Both pylatexenc and matplotlib know many more, which LaTeX lacks or has only in some package.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


IN_TEXT = _names("""
    H L O P S AA AE OE aa ae c d i j l o oe r ss u v textasciicircum textasciitilde textbackslash
    textbullet textcopyright textdagger textdegree textdiv textellipsis textemdash textendash
    texteuro textexclamdown textleftarrow textmu textonehalf textonequarter textonesuperior
    textperiodcentered textquestiondown textquotedblleft textquotedblright textquoteleft
    textquoteright textrightarrow textsection textsterling textthreesuperior texttimes
    textthreequarters texttwosuperior textyen
""")

ACCENTS = _names("""
    acute bar breve check ddot dot grave hat mathring overleftarrow overrightarrow tilde vec widehat
    widetilde
""")

# These need no braces as a subscript, as a superscript, or under an accent.
SYMBOLS = _names("""
    Delta Gamma Lambda Omega Phi Pi Psi Sigma Theta Upsilon Xi alpha beta chi delta epsilon eta
    gamma iota kappa lambda mu nu omega phi pi psi rho sigma tau theta upsilon varepsilon varphi
    varpi varrho varsigma vartheta xi zeta ast bot bullet cdot circ dagger ell imath infty jmath
    mp nabla parallel partial perp pm prime sharp star times top
""")

# These need braces only under an accent.
FONTS = _names("mathbb mathbf mathcal mathfrak mathit mathnormal mathrm mathsf mathtt text")

_OTHERS = _names("""
    Downarrow Im Leftarrow Leftrightarrow Longleftarrow Longleftrightarrow Longrightarrow Pr Re
    Rightarrow Uparrow Vert aleph angle approx arccos arcsin arctan arg asymp backslash bf bigcap
    bigcup bigoplus bigotimes cal cap cdots colon cong cos cosh cot coth csc cup dag ddagger ddots
    deg det diamond dim div doteq dots downarrow emptyset enspace equiv exists exp flat forall frac
    gcd geq gg hbar in inf int it ker langle lbrace lceil ldots left leftarrow leftrightarrow leq
    lfloor lg lim liminf limsup ll ln log longleftarrow longmapsto longrightarrow mapsto max mid
    middle min natural ne nearrow neg neq ni notin odot oint ominus oplus oslash otimes
    overline prec preceq prod propto qquad quad rangle rbrace rceil
    rfloor right rightarrow rm searrow sec setminus sf sim simeq sin sinh sqrt subset subseteq succ
    succeq sum sup supset supseteq tan tanh thinspace to triangle tt underline uparrow vdots vee
    vert wedge
""")

# From the packages amsmath and amssymb.
IN_AMS = _names("""
    binom blacksquare boldsymbol checkmark dfrac geqslant gtrapprox gtrsim iiint iint intercal
    leadsto leqslant lessapprox lesssim mathbb mathfrak nexists ngeq nleq nmid operatorname overset
    preccurlyeq subsetneq succcurlyeq supsetneq text triangleq underset varkappa varnothing
""")
IN_MATHEMATICS = (ACCENTS | SYMBOLS | FONTS | _OTHERS) - IN_AMS

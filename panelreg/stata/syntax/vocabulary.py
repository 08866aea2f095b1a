"""Stata's commands that are not run, by what they would change. Capitals mark the shortest form."""

# These only show or arrange things, so passing over them changes no number.
HARMLESS = """
    about adopath BRowse cls codebook compress Describe EDit Help inspect List log cmdlog
    lookfor mdesc misstable more notes note pause pwd dir ls Query timer VERSion which search findit
    xtdescribe xtdes xtline GRaph TWoway SCatter line HISTogram hist kdensity tsline rvfplot rvpplot
    avplot avplots lvr2plot cprplot acprplot qnorm pnorm coefplot binscatter marginsplot lowess ac
    pac plot biplot grstyle grc1leg spmap cibar ssc net ado CREturn isid discard sysdir view sleep
    datasignature char numlabel labelbook window update adoupdate sum2docx memory beep
""".split()  # noqa: SIM905

# These leave the data and the estimates alone, but would have made figures or a file.
OUTPUTS = """
    xtsum xttab xttrans tab1 tab2 table ci centile distinct unique tabstatmat dtable etable collect
    outreg outreg2 regsave texsave outtable frmttable mat2txt estwrite tabout asdocx logout listtab
    translate corrgram dfuller pperron dfgls kpss varsoc vecrank xtunitroot swilk sfrancia sktest
    jb ranksum signrank kwallis ksmirnov prtest sdtest robvar oneway spearman ktau pcorr alpha
    ttesti tabi power sampsi listcoef fitstat lroc lstat lfit linktest xttest2 xttest3 xtserial
    xtcsd xtcd xtoverid overid ivendog weakivtest whitetst wntestq contrast pwcompare lrtest mfx
    iebaltab balancetable orth_out pstest collin fre mvtest
""".split()  # noqa: SIM905

# Each replaces the last estimates, and leaves the data alone.
ESTIMATORS = """
    dprobit gnbreg zip zinb glm ppml cloglog slogit
    MLOGit MPRobit OLOGit OPRobit tobit heckman heckprob intreg truncreg ivprobit ivtobit biprobit
    qreg sqreg bsqreg iqreg rreg cnsreg anova manova mvreg sureg reg3 nl nlsur gmm ml prais arima
    arch var svar vec ardl xtprobit xtnbreg xttobit xtgls xtpcse xtgee xtregar
    xtabond xtabond2 xtdpd xtdpdsys xthtaylor mixed xtmixed melogit meprobit stcox streg teffects
    csdid did_imputation eventstudyinteract did2s jwdid sdid did_multiplegt did_multiplegt_dyn
    didregress xtdidregress sem gsem pca factor mean proportion ratio total fracreg betareg rdrobust
    bootstrap jackknife svy nestreg stepwise sw xsmle jive liml sgmediation oaxaca diff
    nnmatch
""".split()  # noqa: SIM905

# These reach outside the table: they run programs, or write or delete files.
REFUSED = """
    ! SHell xshell winexec unixcmd shellout erase rm rmdir copy outfile putexcel putdocx putpdf file
    filefilter zipfile unzipfile odbc jdbc java javacall plugin rcall
""".split()  # noqa: SIM905

# Stata's own, so a near name of ours is no hint.
OTHERS = """
    infile infix xpose stack sample bsample drawnorm simulate statsby rolling postfile post frame
    frames syntax marksample ereturn ipolate separate tssmooth tsappend stset svyset mi range
    constraint fvset predictnl irf fcast
""".split()  # noqa: SIM905

# Settings that would change a result. All others are passed over.
NUMERIC_SETTINGS = ("fvbase", "fvtrack")
